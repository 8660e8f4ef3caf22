"""What leaves the machine, and machines that are not set up as a developer's is."""

import http.server
import subprocess
import sys
import threading
from pathlib import Path

import httpx
import psutil
from markdown_it import MarkdownIt

from phaselife.flows.server import catch_up
from support import BASIS_FILE, COMMAND, ON_PAPER_MODEL, without_server, write, write_curves

PRIVATE = "0101701234"


def test_policies_ids_and_cells_do_not_go_to_prefect(flow_cli, prefect_server):
    write("p.csv", f"policy_id,product,age,term\n{PRIVATE},endowment,45,5\n{PRIVATE}9,endowment,x{PRIVATE},5\n")
    assert PRIVATE in flow_cli("value", "p.csv", *ON_PAPER_MODEL, status=2).err
    flow_cli("risk", "p.csv", *ON_PAPER_MODEL, "--skip-invalid", "--paths", 1000)
    catch_up()
    newest = {
        "flow_runs": "START_TIME",
        "task_runs": "EXPECTED_START_TIME",
        "logs": "TIMESTAMP",
        "artifacts": "CREATED",
    }
    sent = "".join(
        httpx.post(f"{prefect_server}/{what}/filter", json={"sort": f"{key}_DESC"}, trust_env=False).text
        for what, key in newest.items()
    )
    assert "1 of 2 policies cannot be valued" in sent
    assert PRIVATE not in sent


def test_text_in_an_artifact_stays_text_where_it_is_read_as_markdown(monkeypatch):
    from phaselife.flows import pipeline

    tables = []
    monkeypatch.setattr(pipeline, "create_table_artifact", lambda table, key: tables.append(table))
    pipeline.publish("inbox", {"![a](b.png)": "<b>c</b>"}, ["[d](e) `f`\n\n# *g*", "`", "``h"])
    for cell in (text for row in tables[0] for text in row.values()):
        (paragraph,) = [token for token in MarkdownIt().parse(cell) if token.children]
        assert {token.type for token in paragraph.children} <= {"text", "code_inline"}, cell


class Refusing(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(200 if self.path.endswith("/health") else 401)
        self.send_header("Content-Length", "2")
        self.end_headers()
        self.wfile.write(b"{}")

    def do_POST(self):
        self.do_GET()


def test_a_server_that_wants_a_password_is_named(here):
    write_curves("c.csv", {"2024-01-31": 2})
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Refusing) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        environment = without_server() | {"PREFECT_API_URL": f"http://127.0.0.1:{server.server_port}/api"}
        done = subprocess.run([COMMAND, "calibrate", "c.csv"], env=environment, capture_output=True, text=True)
        server.shutdown()
    assert (done.returncode, "refused the request (401)" in done.stderr) == (1, True), done.stderr


def test_commands_work_with_nowhere_to_keep_compiled_code(here):
    """Numba is told to look in no folder but one that is not set."""
    environment = without_server(NUMBA_CACHE_LOCATOR_CLASSES="UserProvidedCacheLocator")
    environment.pop("NUMBA_CACHE_DIR", None)
    curve = write_curves("c.csv", {"2024-01-31": 2})
    done = subprocess.run([COMMAND, "curve", curve], env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("NUMBA_CACHE_DIR")) == (0, 1), done.stderr


def test_prefect_gets_a_home_where_the_user_has_none(here):
    environment = without_server(HOME=str(here / write("a-file", "")))
    environment.pop("PREFECT_HOME")
    script = "import os, phaselife.flows; print(os.access(os.environ['PREFECT_HOME'], os.W_OK))"
    assert subprocess.check_output([sys.executable, "-c", script], env=environment, text=True) == "True\n"


def test_the_server_does_not_hold_the_working_folder(prefect_server):
    (server,) = [each for each in psutil.Process().children() if "phaselife.flows.server_child" in each.cmdline()]
    assert Path(server.cwd()) == Path(server.environ()["PREFECT_HOME"])


def test_a_closed_pipe_is_no_error_to_explain(here):
    command = [COMMAND, "contract", BASIS_FILE, "--product", "annuity", "--set", "age=60", "--flat-rate", "0.02"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        process.stdout.close()
        assert process.stderr.read() == ""


def test_help_shows_no_value_after_a_flag(cli):
    for command in (["calibrate"], ["value"], ["risk"], ["monthly"], ["runs", "list"]):
        assert "<bool" not in cli(*command, "--help").out
