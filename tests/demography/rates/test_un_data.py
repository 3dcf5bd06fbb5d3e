"""The UN's 2024 revision, from the shared copy and from a loopback server, never the network."""

import functools
import shutil
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from jaxsim import InputError
from jaxsim.demography import rates
from jaxsim.demography.rates import Country, _un_download
from jaxsim.demography.rates._history import History
from tests.support import command, files_in, shared

pytestmark = pytest.mark.filterwarnings("error")


@functools.cache
def full(name):
    return Country(name, shared("wpp2024"))


def published(names, place):
    """A location's row of some files, by year."""
    tables = (pd.read_csv(shared(f"wpp2024/data-raw/{name}.txt"), sep="\t") for name in names)
    rows = [table[table["country"] == place].filter(regex=r"^\d{4}$").iloc[0] for table in tables]
    return pd.concat(rows).rename(int)


@pytest.fixture
def server(tmp_path, monkeypatch):
    """It stands in for GitHub. `faults` says what to do for a file, in place of serving it."""

    class Handler(SimpleHTTPRequestHandler):
        def do_GET(self):
            served.asked.append(name := self.path.rpartition("/")[2])
            if (fault := served.faults.get(name)) is None:
                return super().do_GET()
            if isinstance(fault, int):
                return self.send_error(fault)
            self.send_response(200)
            self.send_header("Content-Length", len(fault) + 100 * (fault == b"cut short"))
            self.end_headers()
            self.wfile.write(fault)

        def log_message(self, *_):
            pass

    handler = functools.partial(Handler, directory=shared("wpp2024"))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as served:
        served.asked, served.faults = [], {}
        threading.Thread(target=served.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setattr(_un_download, "_ADDRESS", f"http://127.0.0.1:{served.server_port}")
        monkeypatch.setenv("JAXSIM_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        yield served
        served.shutdown()


def test_one_call_downloads_once_and_mends_what_was_altered(server, tmp_path):
    xr.testing.assert_identical(Country("Peru", "full").birth_rates(), full("Peru").birth_rates())
    folder = tmp_path / "data" / "wpp2024"
    assert files_in(folder) == files_in(shared("wpp2024/data-raw")) and len(server.asked) == 15
    (folder / "tfr.txt").write_text("altered")
    assert rates.download_wpp() == folder and server.asked[15:] == ["tfr.txt"]
    assert files_in(folder) == files_in(shared("wpp2024/data-raw"))


@pytest.mark.parametrize(
    ("fault", "cause"),
    [(404, "answered 404"), (b"cut short", "could not be"), (b"<html>", "not the file")],
)
def test_a_failed_download_leaves_nothing_and_says_what_to_do(
    server, tmp_path, capsys, fault, cause
):
    server.faults["sexRatio.txt"] = fault
    assert command("data") == 2
    message = capsys.readouterr().err
    assert cause in message and "sexRatio.txt" in message and "jaxsim data --source" in message
    assert [path for path in tmp_path.rglob("*") if path.name != "data"] == []
    assert command("data", "--source", shared("wpp2024")) == 0  # the remedy
    assert "297 locations" in capsys.readouterr().out
    asked = len(server.asked)
    assert Country("Somalia", "full").name == "Somalia" and len(server.asked) == asked


@pytest.fixture
def copy(tmp_path):
    return shutil.copytree(
        shared("wpp2024/data-raw"), tmp_path / "un", copy_function=shutil.copyfile
    )


def test_an_altered_folder_is_not_copied_and_is_not_passed_off_as_the_uns(copy, tmp_path):
    copy.chmod(0o755)
    table = pd.read_csv(copy / "tfr.txt", sep="\t")
    table.assign(**{"2000": 3.0}).to_csv(
        copy / "tfr.txt", sep=";", decimal=",", encoding="utf-16", index=False
    )
    with pytest.raises(InputError, match=r"tfr\.txt: it is not the file that the UN published"):
        rates.download_wpp(tmp_path / "out", source=copy)
    assert not (tmp_path / "out").exists()
    with pytest.warns(match=r"tfr\.txt is not as the UN published it"):
        peru = Country("Peru", copy)
    assert "altered" in peru.credit
    assert rates.total_fertility(peru.birth_rates()).sel(year=2000) == pytest.approx(3)
    table.assign(**{"2000": -3.0}).to_csv(copy / "tfr.txt", sep="\t", index=False)
    with pytest.raises(InputError, match=r"tfr\.txt:\d+: '2000' is -3"), pytest.warns():
        Country("Peru", copy)
    (copy / "tfr.txt").unlink()
    with pytest.raises(InputError, match=r"lacks the UN's file tfr\.txt"):
        Country("Peru", copy)


@pytest.mark.parametrize("name", ["Mexico", "Rwanda", "Somalia", "World"])
def test_each_years_figures_are_the_uns(name):
    country = full(name)
    lives = rates.life_expectancy(country.death_rates())
    for sex in ("male", "female"):
        files = [f"e0{sex[0].upper()}{part}" for part in ("", "proj")]
        np.testing.assert_allclose(lives.sel(sex=sex), published(files, name), atol=1e-6)
    fertility = rates.total_fertility(country.birth_rates())
    np.testing.assert_allclose(fertility, published(["tfr", "tfrprojMed"], name), rtol=1e-5)
    boys = country.male_share()
    np.testing.assert_allclose(boys / (1 - boys), published(["sexRatio"], name))
    net = country.net_migration().sum(["sex", "age"]) / 1000
    np.testing.assert_allclose(net, published(["migration", "migrationprojMed"], name), atol=1e-6)


@pytest.mark.parametrize("name", ["Mexico", "Germany", "Kenya", "China", "Egypt", "Somalia"])
def test_the_projection_keeps_to_the_uns_totals(name):
    history = History(full(name), 1850, 1, True)
    totals = 1000 * published(["popprojMed"], name).loc[[2030, 2050]].rename(lambda year: year + 1)
    if name != "Somalia":
        tenth = Country(name).population.sum(["sex", "age"]).to_series().loc[:2020]
        totals = pd.concat([tenth.rename(lambda year: year + 0.5), totals])
    found = [history.people(date).sum() for date in totals.index]
    np.testing.assert_allclose(found, totals, rtol=0.01)


def test_every_location_can_be_named():
    places = rates.countries(shared("wpp2024"))
    assert len(places) == 297 and set(rates.countries()["iso3"]) < set(places["iso3"])
    assert full("MEX").name == full(484).name == "Mexico" and full("Reunion").code == "638"
    assert "stable in 1950" in full("Somalia").limits and "stable" not in full("Mexico").limits


@pytest.mark.slow
@pytest.mark.exhaustive
def test_every_location_gives_rates_and_a_history():
    for code in rates.countries(shared("wpp2024"))["code"]:
        country = Country(code, shared("wpp2024"))
        history = History(country, 1850, 1, True)
        assert np.isfinite(history.births).all() and history.totals(1850, 2100).min() > 0, country
        real = country.population.sel(year=1950).sum().item()
        assert history.people(1950.5).sum() == pytest.approx(real, rel=0.02), country


def test_the_extract_says_what_it_lacks():
    kenya = Country("Kenya")
    for text in (
        repr(kenya),
        kenya.death_rates().attrs["limits"],
        kenya.population.attrs["limits"],
    ):
        assert "no migration" in text and "data='full'" in text
    for lacking in (kenya.net_migration, kenya.male_share, lambda: Country("Somalia")):
        with pytest.raises(InputError, match="data='full'"):
            lacking()
