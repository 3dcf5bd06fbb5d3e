"""Against a server on the loopback address, and never the real service."""

import io
import threading
import zipfile
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from jaxsim import InputError
from jaxsim.demography.rsocsim import _download, create_initial_population, download_rates
from jaxsim.demography.socsim._reading.parser import parse

FERT, MORT = (f"/v1/UN/KE/socsim_{kind}_KE_rates.zip" for kind in ("fert", "mort"))
BIRTHS = "* births\nbirth 1 F single 0\n15 0 0\n50 0 0.0{}\n"
DEATHS = "* deaths\ndeath 1 F single 0\n100 0 0.00{}\n101 0 0.99999\n"


def archive(kind, years=range(2000, 2005), more=(), prefix=""):
    text = BIRTHS if kind == "fert" else DEATHS
    members = {f"{prefix}socsim_{kind}_KE_{year}.txt": text.format(year) for year in years}
    with zipfile.ZipFile(data := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in (members | dict(more)).items():
            file.writestr(name, content)
    return data.getvalue()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.asked.append(self.path)
        queue = self.server.replies.get(self.path, [404])
        reply = queue.pop(0) if len(queue) > 1 else queue[0]
        if isinstance(reply, int):
            return self.send_error(reply)
        if reply == "silence":
            return self.server.over.wait(5)
        self.send_response(200)
        self.send_header("Content-Length", len(reply) if isinstance(reply, bytes) else 1000)
        self.end_headers()
        self.wfile.write(reply if isinstance(reply, bytes) else b"PK")
        for _ in range(100 if reply == "trickle" else 0):
            if not self.server.over.wait(0.05):
                self.wfile.write(b".")

    def log_message(self, *_):
        pass


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(_download, "_FIRST_PAUSE", 0.001)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as own:
        own.replies, own.asked = {FERT: [archive("fert")], MORT: [archive("mort")]}, []
        own.over, own.folder = threading.Event(), tmp_path / "deep" / "study"
        own.handle_error = lambda *_: None  # the client hangs up on purpose
        url = f"http://127.0.0.1:{own.server_port}/v1/"
        own.get = lambda first=2001, last=2003, code="ke", **options: download_rates(
            own.folder, code, first, last, apiUrl=url, **options
        )
        threading.Thread(target=own.serve_forever, args=(0.01,), daemon=True).start()
        yield own
        own.over.set()
        own.shutdown()


@pytest.mark.filterwarnings("error")
def test_every_year_is_simulated_after_the_run_in(server):  # B16
    got = server.get()
    assert [path.name for path in got["mortality"]] == [
        f"socsim_mort_KE_{year}.txt" for year in (2001, 2002, 2003)
    ]
    assert got["fertility"][0].read_text() == BIRTHS.format(2001)
    assert got["infoFile"] == server.folder / "KE_rates_info.sup"
    create_initial_population(server.folder, 10)
    segments = parse(got["infoFile"], allow_execute=False).segments
    assert [segment.duration for segment in segments] == [96, 12, 12, 12]
    births = [segment.blocks["birth", 1, 1, 0, 0].values[-1] for segment in segments]
    assert births == [0.02001, 0.02001, 0.02002, 0.02003] and segments[0].settings.bint == 12


def test_passing_faults_are_tried_again(server):
    server.replies[FERT][:0] = [503, "cut short", 429]
    server.get()
    assert server.asked == [FERT] * 4 + [MORT]


@pytest.mark.parametrize("fault", ["silence", "trickle"])
def test_a_slow_server_is_given_up(server, fault):
    server.replies[FERT] = [fault]
    with pytest.raises(ConnectionError, match=r"2 tries failed .*timed out"):
        server.get(timeout=0.2, retries=1)
    assert not server.folder.exists()


def test_an_unknown_country_is_asked_for_once(server):
    with pytest.raises(InputError, match="answered 404"):
        server.get(code="ZZ")
    with pytest.raises(InputError, match="not two letters"):
        server.get(code="Kenya")
    assert len(server.asked) == 1


def test_a_members_name_leads_nowhere(server, tmp_path):
    server.replies[MORT] = [archive("mort", more={"../stray.txt": "x"}, prefix="../../")]
    got = server.get()
    written = {path for path in tmp_path.rglob("*") if path.is_file()}
    assert written == {got["infoFile"], *got["fertility"], *got["mortality"]}


def test_fewer_years_than_were_asked_for(server):
    with pytest.warns(match="only for 2000 to 2004"):
        assert len(server.get(1950, 2100)["fertility"]) == 5


def with_2002(text):
    return archive("mort", more={"socsim_mort_KE_2002.txt": text})


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (b"<html>moved</html>", "not a sound zip"),
        (archive("mort", [2001, 2003]), "lacks rates for 2002"),
        (archive("mort", [1990]), "no year from 2001 to 2003"),
        (archive("mort", more={"old/socsim_mort_KE_2002.txt": "x"}), "two files for 2002"),
        (with_2002(DEATHS.format(1) + "bint 0\n"), "2002, line 5: 'bint 0' is neither"),
        (with_2002("* nothing\n"), "holds no rates"),
        (with_2002("*" * 2**21), "larger than the limit"),
        (bytes(2**21), "larger than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_archive_leaves_nothing(server, monkeypatch, reply, message):
    monkeypatch.setattr(_download, "MAX_BYTES", 2**20)
    server.replies[MORT] = [reply]
    with pytest.raises(InputError, match=message):
        server.get()
    assert not server.folder.exists()
