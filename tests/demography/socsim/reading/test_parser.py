import codecs
import warnings

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from jaxsim import InputError
from jaxsim.demography.socsim import Study
from jaxsim.demography.socsim._reading.parser import parse
from tests.support import REFERENCE

DEATH = ("death", 1, 1, 0, 0)


def read(path):
    return parse(path, allow_execute=False)


def content(path):
    return [
        (s.settings, s.duration, {c: (b.bounds, b.values) for c, b in s.blocks.items()}, s.factors)
        for s in read(path).segments
    ]


def test_the_grammar(write, tmp_path):
    (tmp_path / "rate files").mkdir()
    (tmp_path / "rate files" / "a#b").write_text("\ninclude inner\n\n * comment\n0 1200 .999")
    body = '  bint 9.5 surplus # comment\ninclude "rate files/a#b"\nsex_ratio 0.\nend'
    sup = read(write(body, inner="\ndeath 1 F single 0\n\t1 0 5e-3 more\n"))
    (segment,) = sup.segments
    assert (segment.settings.bint, segment.settings.proportion_male) == (9, 0)
    assert (segment.blocks[DEATH].bounds, segment.blocks[DEATH].values) == (
        [12, 1200],
        [0.005, 0.999],
    )
    assert sup.warnings == [f"{tmp_path / 'case.sup'}:5: decimals are dropped, so bint is 9"]


def test_settings_persist_and_segment_state_does_not(write):
    first = (
        "segments 2\nbint 15\nfactor death 1 M married 2\nduration_specific marriage 1 F single\n"
    )
    one, two = read(write(first + "death 1 F single\n1 0 .1\nrun\nduration 3")).segments
    assert (one.settings.bint, two.settings.bint, one.duration, two.duration) == (15, 15, 12, 3)
    assert one.blocks and one.factors and one.by_duration
    assert not (two.blocks or two.factors or two.by_duration)


def test_a_repeated_header_replaces_the_block(write):
    sup = read(write("death 1 F single\n1 0 .1\ndeath 1 F single\n2 0 .2\n"))
    assert sup.segments[0].blocks[DEATH].values == [0.2] and "replaces" in sup.warnings[0]


def test_text_after_the_last_segment_is_not_read(write):
    sup = read(write("run\nnonsense\nexecute false\ninclude missing\nrun\n"))
    assert len(sup.segments) == 1 and "case.sup:6" in sup.warnings[0]


@pytest.mark.parametrize("title", ["Rates for Sweden", "1950 rates", "Run of May", "Death rates"])
def test_a_first_line_is_read_if_valid_and_skipped_with_a_warning_if_not(write, title):
    # B2
    rest = "input_file start\nduration 1\ninclude rates\n"
    sup = read(write(case_sup="segments 1\n" + rest, rates=f"{title}\ndeath 1 F single\n1 0 .1\n"))
    assert sup.segments[0].blocks[DEATH].values == [0.1]
    assert len(sup.warnings) == 1 and "rates:1: the first line" in sup.warnings[0]


def test_a_short_cohabitation_table_does_not_swallow_later_blocks(write):
    # B13
    blocks = read(write("cohab_prob 1 F\n30 0 .5\ndeath 1 F single\n100 0 .1\n")).segments[0].blocks
    assert [block.values for block in blocks.values()] == [[0.5], [0.1]]


CLEAN = (
    "* Göteborg\nsegments 1\ninput_file start\nduration 12\nbetaT 1.5\ndeath 1 F single\n1 0 0.25\n"
)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + CLEAN.encode(),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("latin-1"),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\n\n"),
        CLEAN.replace(" ", "\u00a0"),
        CLEAN.replace(" ", ";").replace(".", ",") + ";;;\n",
        CLEAN.replace(" ", ",") + ",,,\n",
        CLEAN.replace(" ", ", "),
        CLEAN.replace("1 0 0.25", 'Years,Months,Rate\n"1","0","0,25"'),
        CLEAN.upper().replace("START", "start"),
    ],
)
def test_files_as_people_save_them(write, saved):
    # B4
    assert content(write(case_sup=saved)) == content(write(case_sup=CLEAN))


LEE_CARTER = "lc_init 1 F\nlc_ax 1 F\n90 0 -4\nlc_bx 1 F\n90 0 0.1\n"


@pytest.mark.parametrize(
    ("body", "line", "message"),
    [
        ("beta 1", 5, "'beta' is not a keyword. If you meant 'betaT'"),
        ("alpha 1.5", 5, "from 0 to 1"),
        ("bint", 5, "missing"),
        ("marriage_sample_size 1e+05", 5, "plain digits"),
        ("marriage_eval best", 5, "Use preference, distribution"),
        ("death 60 F single", 5, "from 1 to 59"),
        ("death 1 F singel", 5, "If you meant 'single'"),
        ("birth 1 F single 0 0\n50 0 .1", 5, "6 words"),
        ("birth 1 M single 0\n50 0 .1", 5, "for women"),
        ("birth 1 F single 0\n50 0 .01\nbirth 1 F single 2\n50 0 .01", 7, "but not 1"),
        ("birth 1 F single 0\n15 0 0\n50 0 .2", 5, "too high"),
        ("death 1 F single\n1 0 1.5", 6, "from 0 to 1"),
        ("death 1 F single\n1 0 -0.1", 6, "from 0 to 1"),
        ("death 1 F single\n1 0 NaN", 6, "finite"),
        ("death 1 F single\n1 0 0.1x", 6, "finite"),
        ("death 1 F single\n1 0", 6, "missing"),
        ("death 1 F single\n5 0 .1\n1 0 .1", 7, "rising order"),
        ("death 1 F single\n200 1 .1", 6, "2401 months"),
        ("death 1 F single\nrun", 5, "no rates"),
        ("death 1 F single", 5, "no rates"),
        ("death 1 F single\n1 0 .1\nbint 9\n2 0 .1", 8, "outside any block"),
        ("transit 1 F single 1\n50 0 .1", 5, "own group"),
        ('death 1 F single\n"1" 1 0 0.5', 6, "more than three numbers"),
        ("death 1 F single\n1,0,0,5", 6, "more than three numbers"),
        ("birthtarget 1 300", 5, "no birth rates for this target"),
        ("birth 1 F single 0\n50 0 .01\nbirthtarget 2 300", 7, "no birth rates for this target"),
        ("transit 1 F single 2\n50 0 .1\ntransittarget 1 3 5", 7, "no transit rates"),
        ("read_xtra 1", 5, "size_of_xtra"),
        ("read_xtra 1\nsize_of_xtra 2", 3, "start.opox cannot be read"),
        ("lc_k_val 1 F 2", 5, "no lc_init"),
        ("lc_init 1 F", 5, "no lc_ax"),
        (LEE_CARTER + "lc_k_val 1 F 0\nlc_k_mean 1 F 0", 5, "no lc_k_std_dev"),
        (LEE_CARTER + "lc_bx 1 F\n80 0 1\nlc_k_start_list 1 F\n1950 1", 10, "bands differ"),
        (LEE_CARTER + "lc_k_start_list 1 F\n1950 1\n1951 0", 5, "its first year"),
        (LEE_CARTER + "lc_k_start_list 1 F\n1950 1\n1952 0", 12, "1952 follows 1950"),
        ("random_epsilon 1", 5, "no lc_epsilon"),
        ("random_epsilon 1\nfix_epsilon 1 0", 6, "both set"),
        ("factor transit 1 F single 2", 5, "`factor transit` is not supported"),
        ("factor death 1 F single -1", 5, "at least 0"),
        ("marriage_agedif_min 200", 5, "above marriage_agedif_max"),
        ("marriage_eval distribution\nagedif_marriage_sd 1 0", 6, "not above zero"),
        ("agedif_marriage_mean 2", 5, "2 words"),
        ("segments 3\nrun\nduration 1\nrun", 5, "describes 2"),
        ("include missing", 5, "missing cannot be read"),
        ("include .", 5, "not a file"),
        ("include case.sup", 5, "circular"),
        ("input_file elsewhere", 5, "elsewhere.opop cannot be read"),
        ("execute touch made", 5, "--allow-execute"),
        ("x" * 20_000, 5, "longer than"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_faults_are_named_by_file_and_line(write, body, line, message):
    # With B8 (a skipped parity, too few `run` lines) and B11 (`factor transit`, own group).
    path = write(body)
    with pytest.raises(InputError) as raised:
        Study(path)
    assert raised.value.where == f"{path}:{line}" and message in str(raised.value)
    assert not (path.parent / "made").exists()


@pytest.mark.parametrize("first", ["execute true", "include missing", "factor transit 1", "1 0 7"])
def test_a_first_line_that_matters_is_never_skipped(write, first):
    with pytest.raises(InputError, match=r"rates:1"):
        read(write("include rates", rates=first))


def test_directives_that_are_off_or_inert_are_accepted(write):
    body = "hhmigration 0\nwrite_output 0\nparameter5 2\nmarriage 1 F married\n100 0 0\ndone"
    with pytest.warns(UserWarning, match="case.sup:7: parameter5 has no effect"):
        Study(write(body))


def test_paths_are_followed_as_on_windows(write, tmp_path):
    (tmp_path / "Rates").mkdir()
    (tmp_path / "Rates" / "Deaths.TXT").write_text("death 1 F single\n1 0 .1\n")
    path = write("include .\\rates\\deaths.txt\ninput_file START")
    assert read(path).segments[0].blocks[DEATH].values == [0.1]
    assert "People: 2" in Study.check(path)


def test_execute_runs_in_the_files_folder_when_allowed(write):
    path = write("execute echo bint 30 > made # comment\ninclude made")
    assert parse(path, allow_execute=True).segments[0].settings.bint == 30
    with pytest.raises(InputError, match="status 3"):
        parse(write("execute exit 3"), allow_execute=True)


def test_includes_that_multiply_or_nest_without_end_are_refused(write):
    doubling = {f"f{n}": f"\ninclude f{n + 1}\ninclude f{n + 1}\n" for n in range(25)}
    with pytest.raises(InputError, match="number over 20,000"):
        read(write("include f0", **doubling, f25=""))
    with pytest.raises(InputError, match="more than 32 deep"):
        read(write("include g0", **{f"g{n}": f"\ninclude g{n + 1}\n" for n in range(40)}))


CASE = REFERENCE / "cases" / "cohabitation_restart"
WORDS = ((CASE / "case.sup").read_text() + "include rates\n").replace('"rate files/all"', "rates")
WORDS = [WORDS.split(" "), (CASE / "rate files" / "all").read_text().split(" ")]
JUNK = st.sampled_from(
    ["", "\n", "0", "-1", "2400", "9" * 30, "1e999", '"', "\0", "run\n", "M", "²"]
)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(st.integers(0, 1), st.integers(0, 10**6), JUNK | st.text(max_size=4)), max_size=3
    )
)
def test_damaged_files_only_ever_raise_our_own_error(write, changes):
    files = [list(words) for words in WORDS]
    for which, place, junk in changes:
        files[which][place % len(files[which])] = junk
    path = write(case_sup=" ".join(files[0]), rates=" ".join(files[1]))
    try:
        with warnings.catch_warnings(action="ignore"):
            Study(path)
    except InputError as error:
        assert changes and str(path.parent) in error.where


@pytest.mark.parametrize(
    "line",
    [
        "duration 1,000",
        "birthtarget 1 12,500",
        "marriage_sample_size 2.000",
        "death 1 F single\n0 1,200 0.01",
    ],
)
def test_a_thousands_mark_is_not_taken_for_decimals(write, line):
    with pytest.raises(InputError, match="thousands mark"):
        read(write(line))


def test_bounds_with_three_decimals_and_empty_cells_are_read(write):
    plain = content(write("death 1 F single\n1 1 0.5\n2 0 0.25"))
    assert content(write("death 1 F single,,\n1.000 1.000 0.5,,\n,,\n2,000;0;0,25")) == plain


def test_a_target_is_never_changed_unseen(write):
    assert "the target is 300" in read(write("birthtarget 1 300.7")).warnings[0]
    with pytest.raises(InputError, match="a number too many"):
        read(write("birthtarget 1 12 500"))
