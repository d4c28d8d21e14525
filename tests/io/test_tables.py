import gzip

import numpy as np
import pytest

import geoinv as gi

from cases import FIELD

CLEAN = "x,y,z,g_z,error\n1000.5,2000,30,-1.25,0.05\n1100,2100.5,31,2.5,0.1\n1200,2200,32,3,0.1\n"


def read(folder, content, **options):
    (path := folder / "survey.csv").write_bytes(
        content.encode() if isinstance(content, str) else content
    )
    return gi.io.read_survey(path, **options)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        gzip.compress(CLEAN.encode(), mtime=0),
        ("Levé gravimétrique 2020\n\n" + CLEAN).encode("cp1252"),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace("\n", "\r"),
        CLEAN.replace(",", "   "),
        "# " + CLEAN.replace(",", " "),
        CLEAN.replace("\n", ",,\r\n,,,,\r\n"),
        CLEAN.replace("error\n", "error\nm,m,m,mGal,mGal\n"),
        CLEAN.replace("x,y,z,g_z,error", "EASTING (m),Y_UTM,RL,Bouguer [mGal],Std"),
        CLEAN.replace("-1.25", "−0.125D+01").replace("1000.5", '"1,000.5"'),
        CLEAN + "# end\n",
    ],
)
def test_ordinary_variants_read_alike(tmp_path, content):
    survey = read(tmp_path, content)
    assert survey.stations[:2].tolist() == [[1000.5, 2000, 30], [1100, 2100.5, 31]]
    assert (survey.values.tolist(), survey.error.tolist()) == ([-1.25, 2.5, 3], [0.05, 0.1, 0.1])


@pytest.mark.parametrize("gap", ["", "*", "-99999", "-1e32", "NaN"])
def test_gaps_are_dropped_and_reported(tmp_path, gap):
    with pytest.warns(gi.GeoinvWarning, match="dropped 1 of 3 rows .* g_z: line 3"):
        assert read(tmp_path, CLEAN.replace("2.5", gap)).values.tolist() == [-1.25, 3]
    assert np.isnan(gi.io.read_table(tmp_path / "survey.csv")["g_z"][1])


def test_a_short_row_between_spaces_is_dropped(tmp_path):
    with pytest.warns(gi.GeoinvWarning, match="too few fields: line 3"):
        assert len(read(tmp_path, CLEAN.replace(",31", "").replace(",", " "))) == 2


def test_units_and_options(tmp_path):
    survey = read(tmp_path, CLEAN.replace("g_z", "gravity (µm/s²)").replace("z,", "z_ft,", 1))
    assert (survey.values[1], survey.error[1]) == pytest.approx((0.25, 0.01))
    assert survey.stations[0, 2] == pytest.approx(9.144)
    survey = read(tmp_path, CLEAN.replace("g_z", "ch1"), columns={"value": "CH1"}, field=FIELD)
    assert (survey.component, survey.values[1]) == ("tmi", 2.5)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("2.5", "2.5x"), "line 3: column g_z holds '2.5x'"),
        (CLEAN.replace("2.5", "2,5"), "line 3: 6 fields under 5 columns"),
        (CLEAN.replace("-1.25", "-1,25"), "line 2: 6 fields under 5 columns"),
        (CLEAN.replace("error", "bouguer"), "any of the columns g_z, bouguer"),
        (CLEAN.replace("g_z", "value"), "--kind"),
        (CLEAN.replace("g_z", "tmi"), "inducing field"),
        (CLEAN.replace("x,y", "lon,lat"), "degrees"),
        (CLEAN.replace(",z,", ",depth,"), "recognized as z"),
        ("x\ty\tz\tg_z\n1,000\t2,000\t3\t4\n", "decimal comma or a thousands"),
        (b"\x00\x01\x02\xff" * 20, "not a text file"),
    ],
)
def test_doubtful_tables_are_refused(tmp_path, content, message):
    with pytest.raises(gi.InputError, match=message):
        read(tmp_path, content)
