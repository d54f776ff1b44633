"""Lines in the default layouts of logging frameworks and servers, with what each holds.

All were written at 10:00:07 on 13 January 2026, and all say "order 7 paid".
"""

# ruff: noqa: E501

MESSAGE = "order 7 paid"
SECOND = 1_768_298_407

# The line up to its message, its level and its logger.
LAYOUTS = {
    "python": ("2026-01-13 10:00:07,101 INFO shop.web ", "INFO", "shop.web"),
    "python cookbook": ("2026-01-13 10:00:07,101 - shop - WARNING - ", "WARNING", "shop"),
    "python colons": ("2026-01-13 10:00:07,101:INFO:shop:", "INFO", "shop"),
    "python name first": ("2026-01-13 10:00:07,101 shop.web     INFO     ", "INFO", "shop.web"),
    "python no logger": ("2026-01-13 10:00:07,101 [ERROR] ", "ERROR", None),
    "python level first": ("INFO 2026-01-13 10:00:07,101 shop.web ", "INFO", "shop.web"),
    "flask": ("[2026-01-13 10:00:07,101] ERROR in app: ", "ERROR", "app"),
    "gunicorn": ("[2026-01-13 11:00:07 +0100] [7] [INFO] ", "INFO", None),
    "celery": ("[2026-01-13 10:00:07,101: INFO/MainProcess] ", "INFO", None),
    "celery pool": ("[2026-01-13 10:00:07,101: WARNING/ForkPoolWorker-2] ", "WARNING", None),
    "airflow": ("[2026-01-13T10:00:07.101+0000] {taskinstance.py:1103} INFO - ", "INFO", None),
    "loguru": ("2026-01-13 10:00:07.101 | INFO     | shop.web:pay:12 - ", "INFO", "shop.web:pay:12"),
    "structlog": ("2026-01-13 10:00:07 [info     ] ", "info", None),
    "oslo": ("2026-01-13 10:00:07.101 2931 INFO shop.web [req-1 - - -] ", "INFO", "shop.web"),
    "log4j": ("2026-01-13 10:00:07,101 [main] WARN  com.shop.Web - ", "WARN", "com.shop.Web"),
    "log4j short": ("2026-01-13 10:00:07 INFO  Web:42 - ", "INFO", "Web:42"),
    "log4j thread": ("2026-01-13 10:00:07,101 INFO [IPC handler 3 on 80] com.shop.Web$Pay: ", "INFO", "com.shop.Web$Pay"),
    "log4j numbered thread": ("2026-01-13 10:00:07,101 INFO [8080-exec-12] com.shop.Web: ", "INFO", "com.shop.Web"),
    "log4j nested": ("2026-01-13 10:00:07,101 - INFO  [Peer[id=1]/0:0:2181:Vote@77] - ", "INFO", None),
    "logback": ("2026-01-13 10:00:07.101 [pool-1-thread-2] DEBUG c.s.Web -- ", "DEBUG", "c.s.Web"),
    "spring": ("2026-01-13T11:00:07.101+01:00  INFO 7 --- [shop] [           main] c.s.Web      : ", "INFO", "c.s.Web"),
    "tomcat": ("13-Jan-2026 10:00:07.101 SEVERE [main] org.shop.Web.start ", "SEVERE", "org.shop.Web.start"),
    "wildfly": ("2026-01-13 10:00:07,101 INFO  [org.shop.web] (task-1) ", "INFO", "org.shop.web"),
    "elasticsearch": ("[2026-01-13T10:00:07,101][WARN ][o.e.n.Node   ] [node-1] ", "WARN", "o.e.n.Node"),
    "kafka": ("[2026-01-13 10:00:07,101] INFO ", "INFO", None),
    "cassandra": ("INFO  [main] 2026-01-13 10:00:07,101 Web.java:12 - ", "INFO", "Web.java:12"),
    "ruby": ("W, [2026-01-13T10:00:07.100000 #7]  WARN -- : ", "WARN", None),
    "ruby named": ("E, [2026-01-13T10:00:07.100000 #7] ERROR -- shop: ", "ERROR", "shop"),
    "monolog": ("[2026-01-13T10:00:07.101+00:00] shop.ERROR: ", "ERROR", "shop"),
    "php-fpm": ("[13-Jan-2026 10:00:07] NOTICE: ", "NOTICE", None),
    "postgresql": ("2026-01-13 10:00:07.101 UTC [410] LOG:  ", "LOG", None),
    "postgresql user": ("2026-01-13 10:00:07.101 UTC [410] ada@shop ERROR:  ", "ERROR", None),
    "mysql": ("2026-01-13T10:00:07.101234Z 0 [Warning] [MY-010068] [Server] ", "Warning", None),
    "mariadb": ("2026-01-13 10:00:07 0 [Note] ", "Note", None),
    "redis": ("1:M 13 Jan 2026 10:00:07.101 * ", None, None),
    "rabbitmq": ("2026-01-13 10:00:07.101234+00:00 [info] <0.230.0> ", "info", None),
    "apache 2.2": ("[Tue Jan 13 10:00:07 2026] [error] [client 192.0.2.1] ", "error", None),
    "apache 2.4": ("[Tue Jan 13 10:00:07.101234 2026] [core:error] [pid 7:tid 8] [client 192.0.2.1:5000] ", "error", "core"),
    "go": ("2026/01/13 10:00:07 ", None, None),
    "go with file": ("2026/01/13 10:00:07 web.go:12: ", None, "web.go:12"),
    "zap": ("2026-01-13T10:00:07.101Z\tinfo\tshop/web.go:12\t", "info", "shop/web.go:12"),
    "klog": ("E0113 10:00:07.101234       1 web.go:12] ", "E", "web.go:12"),
    "hclog": ("2026-01-13T10:00:07.101Z [WARN]  shop.web: ", "WARN", "shop.web"),
    "env_logger": ("[2026-01-13T10:00:07Z INFO  shop::web] ", "INFO", "shop::web"),
    "tracing": ("2026-01-13T10:00:07.101234Z  INFO shop::web: ", "INFO", "shop::web"),
    "winston": ("2026-01-13T10:00:07.101Z info: ", "info", None),
    "log4js": ("[2026-01-13T10:00:07.101] [INFO] default - ", "INFO", "default"),
    "nest": ("[Nest] 7  - 01/13/2026, 10:00:07 AM     LOG [Web] ", "LOG", None),
    "serilog": ("2026-01-13 11:00:07.101 +01:00 [INF] ", "INF", None),
    "nlog": ("2026-01-13 10:00:07.1010|WARN|Shop.Web|", "WARN", "Shop.Web"),
    "logcat": ("01-13 10:00:07.101  1702  2395 D Shop: ", "D", "Shop"),
    "logcat time": ("01-13 10:00:07.101 W/Shop    ( 1702): ", "W", "Shop"),
    "padded": ("2026-01-13 10:00:07, Info                  ", "Info", None),
    "pipes": ("20260113-10:0:7:101|Shop_Web|3000|", None, "Shop_Web"),
    "epoch": ("1768298407.101 ERROR ", "ERROR", None),
    "date": ("Tue Jan 13 10:00:07 UTC 2026 ", None, None),
    "words": ("2026-01-13 10:00:07 - shop - Information - ", "Information", "shop"),
    "grep": ("shop.log.1 2026-01-13 10:00:07 INFO ", "INFO", None),
    "syslog's time": ("Jan 13 10:00:07 INFO ", "INFO", None),
}  # fmt: skip

TRACES = {
    "python": (
        "Traceback (most recent call last):\n"
        '  File "/srv/app.py", line 9, in view\n'
        "    reply = fetch(url, level=depth, client=me)\n"
        "            ^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^^\n"
        "requests.exceptions.ConnectionError: no route for client=7 at 2026-01-13 10:00:07 today"
    ),
    "java": (
        "java.lang.IllegalStateException: pool is shut, client=7\n"
        "\tat org.shop.Pool.take(Pool.java:10)\n"
        "Caused by: java.io.IOException: level=low\n"
        "\t... 12 more"
    ),
    "node": "TypeError: client=7 is no function\n    at pay (/srv/app.js:9:3)\n    at /srv/b.js:1:1",
    "go": "goroutine 1 [running]:\nmain.(*Shop).pay(0xc000, {0x1, 0x2})\n\t/srv/main.go:9 +0x1d",
    "php": "Stack trace:\n#0 /srv/a.php(9): pay('a client=7')\n#1 {main}",
}
