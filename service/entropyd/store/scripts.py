"""The Lua scripts. Redis has no `require`, so each is sent with the modules that it needs."""

import re
from importlib.resources import files

from entropyd.store.link import Script

_REQUIRE = re.compile(r"\brequire\('(\w+)'\)")
_PRELUDE = "local modules = {}\nlocal function require(name) return modules[name] end"


def _source(path: str) -> str:
    return files("entropyd.store").joinpath(f"lua/{path}.lua").read_text(encoding="utf-8")


def _add_modules(source: str, modules: dict[str, str]) -> None:
    """Add the files of lua/lib/ that a source requires, each after those that it requires."""
    for name in _REQUIRE.findall(source):
        if name not in modules:
            module = _source(f"lib/{name}")
            _add_modules(module, modules)
            modules[name] = module


def _load(name: str) -> Script:
    shebang, _, body = _source(name).partition("\n")
    modules: dict[str, str] = {}
    _add_modules(body, modules)
    defined = (f"modules.{each} = (function()\n{source}end)()" for each, source in modules.items())
    return Script(name, "\n".join([shebang, _PRELUDE, *defined, body]))


BEGIN_IMPORT = _load("begin_import")
CACHE = _load("cache")
CHECK_WRITE = _load("check_write")
CONFIGURE = _load("configure")
DELETE = _load("delete")
COMPACT = _load("compact")
LOCK = _load("lock")
MAINTAIN = _load("maintain")
MIGRATE = _load("migrate")
MUTE = _load("mute")
PERIODS = _load("periods")
PROPAGATE_SETTINGS = _load("propagate_settings")
PUT_SAMPLES = _load("put_samples")
PUT_SCORES = _load("put_scores")
PUT_SYMBOLS = _load("put_symbols")
READ = _load("read")
REGISTER = _load("register")
REGISTER_EXISTING = _load("register_existing")
REPAIR_STEP = _load("repair_step")
REPAIR_STREAM = _load("repair_stream")
RESTORE_STATE = _load("restore_state")
RETURN_NOTICES = _load("return_notices")
TAKE_NOTICES = _load("take_notices")
NOTIFY = _load("notify")
TOP = _load("top")
WRITE = _load("write")
