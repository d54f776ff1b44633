import ast
import re
import subprocess
import sys
from pathlib import Path

import entropyd
import entropyd_client
from tests.support.process import clean_environment

PACKAGE = Path(entropyd_client.__file__).parent
EXPORTS = """
    Client AsyncClient Recorder RecorderStats Event __version__ EntropydError
    InvalidArgumentError UnavailableError UnexpectedReplyError RefusedError UnknownStreamError
    AccessDeniedError Reading VarianceReading IntervalReading Interval ReadingWarning Trend
    TrendChange History HistoryPoint Top TopSymbol SymbolCount Changes Change ChangedSymbol
    StepScore Receipt FeedReceipt OtlpReceipt SkippedRecord Preview StreamPreview AllChanges
    Comparison Difference SymbolShares Routine Settings KeptFrom StreamDescription Verdict
    MuteList StreamPage Verification RecorderMiddleware Late NodeUsage Refusals Status
    Cause Episode Incident Incidents Mute AtN Usual GroupReading Between Member FollowedFile
    Companion FieldShare Record Records SidesInHistory Standing
"""


def test_the_export_list():
    assert sorted(entropyd_client.__all__) == sorted(EXPORTS.split())
    public = {name for name in vars(entropyd_client) if not name.startswith("_")}
    assert public | {"__version__"} == set(entropyd_client.__all__)


def test_errors_are_one_family():
    errors = [getattr(entropyd_client, name) for name in EXPORTS.split() if name.endswith("Error")]
    assert all(issubclass(error, entropyd_client.EntropydError) for error in errors)


def test_it_needs_only_httpx():
    imported = set()
    for path in PACKAGE.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.split(".")[0])
    assert imported - sys.stdlib_module_names == {"httpx", "entropyd_client"}


def test_it_has_the_services_version():
    assert entropyd_client.__version__ == entropyd.__version__


def test_the_readme_runs(service):
    readme = (Path(__file__).parents[2] / "clients/python/README.md").read_text()
    script = "\n".join(re.findall(r"```python\n(.*?)```", readme, re.DOTALL))
    environment = clean_environment({"ENTROPYD_URL": service.url})
    printed = subprocess.check_output([sys.executable, "-c", script], env=environment, text=True)
    assert printed.splitlines() == re.findall(r"print\(.*\)  # (.*)", script)
    assert service.http.get("/v1/streams/api.route/entropy").json()["n"] == 1
