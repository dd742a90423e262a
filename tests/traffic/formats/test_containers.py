"""Folders, zips, workbooks, databases and Python's tables all give what the plain files give."""

import bz2
import contextlib
import io
import pickle
import random
import re
import sqlite3
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

import blmodels as bl
import containers
from blmodels.io.containers import database, members, workbook
from blmodels.traffic import Network, read_network
from road_samples import CSV_LINKS, CSV_MATRIX, CSV_TRIPS, DAT, contents

TOLLS = "link,toll_min,toll_max\n1,-1,5\n3,,2\n"
TABLES = {"link": CSV_LINKS, "demand": CSV_TRIPS, "tolls": TOLLS}
FILES = {f"{name}.csv": text for name, text in TABLES.items()}


def frame(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


@pytest.fixture
def expected(write):
    return contents(read_network(write("expected.dat", DAT)))


SAVED = {
    "folder": lambda path: containers.folder(path, **TABLES),
    "zip": lambda path: containers.archive(path, FILES),
    "zip from a Mac": lambda path: containers.archive(
        path, {f"city/{name}": text for name, text in FILES.items()} | {"__MACOSX/city/._link.csv": b"\0\5"}
    ),
    "workbook": lambda path: containers.workbook(path, **TABLES),
    "workbook with titles": lambda path: containers.workbook(
        path,
        Notes="Made in May\n",
        Roads="Our roads\n\n" + re.sub("(?m)^(?=.)", ",", CSV_LINKS),
        Peak="Peak hour\n" + CSV_MATRIX,
        Tolls=TOLLS + "\nSource: the council\n",
    ),
    "database": lambda path: containers.database(path, **TABLES),
}


@pytest.mark.parametrize("form", SAVED)
def test_a_container_gives_the_dat_network(tmp_path, expected, form):
    assert contents(read_network(SAVED[form](tmp_path / "city"))) == expected


GIVEN = {
    "frames": frame,
    "frames of floats": lambda text: frame(text, dtype=float),
    "frames of text": lambda text: frame(text, dtype=str),
    "nullable frames": lambda text: frame(text).convert_dtypes(),
    "indexed frames": lambda text: frame(text, index_col=[0, 1]),
    "records": lambda text: frame(text).to_dict("records"),
    "named tuples": lambda text: frame(text).itertuples(index=False),
    "columns": lambda text: frame(text).to_dict("list"),
    "columns by row": lambda text: frame(text).to_dict(),
    "arrays": lambda text: {name: cells.to_numpy() for name, cells in frame(text).items()},
    "record arrays": lambda text: frame(text).to_records(index=False),
}


@pytest.mark.parametrize("form", GIVEN)
def test_tables_in_python_give_the_dat_network(expected, form):
    links, trips, tolls = map(GIVEN[form], TABLES.values())
    assert contents(Network.from_tables(links, trips, tolled=tolls)) == expected


@pytest.mark.parametrize(
    "trips",
    [
        {(1, 2): 30, (2, 1): 12.5, (3, 2): 4},
        [(1, 2, 30), (2, 1, 12.5), (3, 2, 4)],
        frame(CSV_MATRIX, index_col=0),
        frame(CSV_TRIPS).pivot(index="origin", columns="destination", values="demand"),
        frame(CSV_TRIPS).pivot_table(index="origin", columns="destination"),
        frame(CSV_TRIPS).set_index(["origin", "destination"])["demand"],
    ],
    ids=range(6),
)
def test_other_forms_of_trips_in_python(expected, trips):
    assert contents(Network.from_tables(frame(CSV_LINKS), trips, TOLLED=frame(TOLLS))) == expected


def test_classes_and_settings_in_python():
    network = Network.from_tables(
        frame(CSV_LINKS),
        frame(CSV_TRIPS),
        [{"node": 1, "x": 0.125, "y": 1}],
        classes=[{"class": "work", "value_of_time": 2, "share": 1}, {"class": "van", "value_of_time": 1.234}],
        class_trips={("van", 1, 2): 6},
        barred=[("van", 1)],
        candidates={4: 10},
        budget=np.float64(45),
        demand_scale=2,
    )
    assert (network.budget, network.classes["van"].value_of_time, network.candidates) == (
        45,
        1.234,
        {4: (10, 4)},
    )
    assert (network.graph.demand.sum(), network.graph.classes.extra_cost[1, 0]) == (105, np.inf)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"links": frame(CSV_LINKS.replace(",20,", ",-20,"))}, r"^links, row 2: link `2` has `capacity` -20"),
        ({"links": frame(CSV_LINKS.replace("power", "powr"))}, r"^links: .*Did you mean `power`"),
        ({"links": frame(CSV_TRIPS)}, r"^links: the headings `origin`.*`tail, head"),
        ({"links": "links.csv"}, r"^links: this str is no table.*read_network"),
        ({"links": []}, "there are no links"),
        ({"trips": {"o": [1, 2], "d": [2], "trips": [1]}}, r"^trips: its columns differ in length"),
        ({"trips": [{"o": 1, "d": 2, "trips": None}]}, r"^trips, row 1: .*left empty"),
        ({"buget": 4}, "Did you mean `budget`"),
        ({"budget": "a lot"}, "Make it a number"),
        ({"budget": -1}, "`budget` is -1"),
    ],
    ids=range(10),
)
def test_tables_in_python_get_the_same_checks(change, complaint):
    with pytest.raises(bl.DataError, match=complaint):
        Network.from_tables(**{"links": frame(CSV_LINKS), "trips": frame(CSV_TRIPS)} | change)


@pytest.mark.parametrize(
    "table", ["setting,value\nbudget,45\ntheta,2\n", "Budget,45\ntheta,2\n", "theta,budget\n2,45\n"]
)
def test_a_sheet_of_settings(tmp_path, table):
    options = "link,add_max,unit_cost\n1,5,1\n"
    network = read_network(containers.workbook(tmp_path / "a.xlsx", **TABLES, wider=options, settings=table))
    assert (network.budget, network.theta) == (45, 2)


def test_what_a_folder_holds_besides_is_named(tables, write, expected):
    folder = tables(
        **TABLES,
        link_performance="from_node_id,to_node_id,volume,speed\n1,2,3,4\n",
        demand_2040=CSV_TRIPS.replace("30", "60"),
        movement="mvmt_id,node_id,ib_link_id,ob_link_id\n1,3,2,3\n",
        zone="zone_id,name\n1,Centre\n",
    )
    (folder / "README.txt").write_text("Our city.")
    (folder / "map.png").write_bytes(b"\x89PNG")
    with pytest.warns(UserWarning, match="movement.csv cannot be applied, so every turn is allowed"):
        network = read_network(folder)
    assert contents(network) == expected
    for name in ("link_performance.csv", "demand_2040.csv", "zone.csv", "README.txt", "map.png"):
        assert name in " ".join(network.account.unused)
    with pytest.warns(UserWarning):
        assert read_network(folder, folder / "demand_2040.csv").graph.demand.max() == 60


def test_a_folder_that_leaves_the_choice_open(tables, refusal):
    assert "several tables hold trips: am.csv, pm.csv" in refusal(
        tables(link=CSV_LINKS, am=CSV_TRIPS, pm=CSV_TRIPS)
    )
    assert re.search(
        "link.csv, line 1: no header .* a, b", refusal(tables(link="a,b\n1,2\n", demand=CSV_TRIPS))
    )
    containers.folder((outer := tables()) / "net", **TABLES)
    assert "These went unused: net." in refusal(outer)
    assert "Did you mean `demand_scale`" in refusal(tables(**TABLES, config="setting,value\ndemand_scal,2\n"))
    assert "no files in it" in refusal(tables())


def test_a_workbook_names_the_sheet_and_row(tmp_path, refusal):
    path = containers.workbook(tmp_path / "a.xlsx", links=CSV_LINKS.replace("0.5", "#N/A"), trips=CSV_TRIPS)
    assert "a.xlsx (links), row 2: in `b`, `#N/A` is not a number" in refusal(path)


def test_a_formula_counts_by_its_saved_value(tmp_path, refusal, expected):
    path = containers.workbook(tmp_path / "a.xlsx", **TABLES | {"link": CSV_LINKS.replace("0.5", "=1/2")})
    assert "NO-SAVED-VALUE" in refusal(path)
    with zipfile.ZipFile(path) as book:
        parts = {
            name: re.sub(rb"</f><v ?(/>|></v>)", b"</f><v>0.5</v>", book.read(name))
            for name in book.namelist()
        }
    assert contents(read_network(containers.archive(path, parts))) == expected


def aequilibrae_project(folder):
    (folder / "matrices").mkdir(parents=True)
    header = (
        "link_id a_node b_node direction distance modes travel_time_ab travel_time_ba capacity_ab capacity_ba"
    )
    links = [
        [*header.split(), "geometry"],
        [1, 1, 2, 0, 50.0, "c", 1, 2, 10, 10, containers.spatialite((8, 47), (8.5, 48), (9, 47))],
        [2, 2, 1, -1, 70.0, "cG", None, 5, None, 10, containers.spatialite((9, 47), (8, 47))],
    ]
    nodes = [
        ["node_id", "is_centroid", "geometry"],
        *([n, 1, containers.spatialite((7 + n, 47))] for n in (1, 2)),
    ]
    modes = "mode_name,mode_id,pce,vot\ncar,c,0,\nfreight,G,2.5,3\n"
    containers.omx(
        folder / "matrices/demand.omx", {"taz": [1, 2]}, car=[[0, 10], [10, 0]], freight=[[0, 4], [0, 0]]
    )
    containers.database(folder / "public_transport.sqlite", trips="trip_id,dir\n1,0\n", links=links)
    containers.omx(folder / "matrices/skims.omx", {"taz": [1, 2]}, time=[[0, 1], [2, 0]])
    return containers.database(folder / "project_database.sqlite", links=links, nodes=nodes, modes=modes)


def test_an_aequilibrae_project_is_read_and_left_alone(tmp_path):
    path = aequilibrae_project(tmp_path)
    before = path.read_bytes(), sorted(tmp_path.iterdir())
    network = read_network(tmp_path)
    assert bl.traffic.assign(network).time == pytest.approx({1: 1.15, "1_ba": 2.3, 2: 5.75})
    assert (network.classes["freight"][:2], network.crs) == ((3, 2.5), 4326)
    assert network.coordinates.tolist() == [[8, 47], [9, 47]]
    assert (path.read_bytes(), sorted(tmp_path.iterdir())) == before


def test_changes_that_wait_in_a_journal_count(tmp_path):
    with contextlib.closing(sqlite3.connect(aequilibrae_project(tmp_path))) as editor:
        editor.executescript("PRAGMA journal_mode = WAL; UPDATE links SET capacity_ab = 77")
        assert read_network(tmp_path).graph.capacity[0] == 77
    assert read_network(tmp_path).graph.capacity[0] == 77


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.parquet", b"PAR1\x15\x04" + bytes(50), "a Parquet file"),
        ("a.shp", b"\0\0\x27\x0a" + bytes(96), "part of a shapefile"),
        ("a.xls", b"\xd0\xcf\x11\xe0" + bytes(50), "Excel"),
        ("a.csv", pickle.dumps([1]), "a Python pickle"),
        ("a.csv", bz2.compress(b"a"), "bzip2"),
        ("a.aem", bytes([1, 0, 0, 0, 24, 0, 0, 0] * 40), "an AequilibraE matrix"),
        ("a.dat", random.Random(1).randbytes(5000), "a binary file"),
        ("a.dat", np.arange(500).astype("<i2").tobytes(), "a binary file"),
        ("a.zip", b"PK\x03\x04 and no more", "damaged"),
        ("a.omx", b"\x89HDF\r\n\x1a\n" + bytes(50), "HDF5 file cannot be read"),
        ("a.sqlite", b"SQLite format 3\0" + bytes(200), "SQLite database that cannot be read"),
    ],
    ids=range(11),
)
def test_a_binary_file_is_named(write, refusal, name, content, kind):
    message = refusal(write(name, content))
    assert kind in message
    assert "UTF-8" not in message


def test_limits_on_what_expands(tmp_path, refusal, monkeypatch):
    book = openpyxl.Workbook()
    for row in range(1, 5):
        book.active.cell(row, 16_000, 1)
    book.save(tmp_path / "wide.xlsx")
    monkeypatch.setattr(workbook, "MOST_CELLS", 50_000)
    assert "limit of 50,000 cells" in refusal(tmp_path / "wide.xlsx")
    monkeypatch.setattr(members, "MOST_UNPACKED", 2**20)
    assert "once unpacked" in refusal(containers.archive(tmp_path / "a.zip", {"link.csv": "0" * 2**21}))
    monkeypatch.setattr(database, "MOST_VALUES", 40)
    assert "limit of 40 values" in refusal(containers.database(tmp_path / "a.sqlite", **TABLES))
    monkeypatch.setattr(members, "MOST_FILES", 2)
    assert "limit of 2 files" in refusal(containers.archive(tmp_path / "b.zip", FILES))


@pytest.fixture(scope="module")
def sound_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sound")
    paths = [SAVED[form](folder / form) for form in ("zip", "workbook", "database")]
    return folder / "damaged", paths


@settings(max_examples=150)
@given(which=st.integers(0, 2), seed=st.integers(0, 10**6))
def test_a_damaged_container_is_read_or_refused(sound_files, which, seed):
    path, content, rng = sound_files[0], bytearray(sound_files[1][which].read_bytes()), random.Random(seed)
    for at in rng.sample([at for at, byte in enumerate(content) if byte], 2):
        content[at] = rng.randrange(256)
    path.write_bytes(content)
    try:
        assert read_network(path).links
    except bl.DataError as error:
        assert "damaged" in str(error)  # the file's name


_ROW = st.tuples(
    st.integers(1, 4),
    st.integers(1, 4),
    st.sampled_from([1, -1, 0]),
    *[st.floats(0.001, 5000)] * 4,
    st.booleans(),
)


@settings(max_examples=30)
@given(rows=st.lists(_ROW, max_size=6), form=st.sampled_from(["folder", "workbook", "database", "frame"]))
def test_two_way_rows_are_their_one_way_links(tmp_path_factory, rows, form):
    rows, folder = [(1, 2, 1, 9.0, 9.0, 9.0, 9.0, True), *rows], tmp_path_factory.mktemp("ways")
    rows = [(*row[:3], *(round(number, 3) for number in row[3:7]), row[7]) for row in rows]
    link = "link_id,a_node,b_node,direction,travel_time_ab,travel_time_ba,capacity_ab,capacity_ba,modes\n"
    dat = "param: TRIPS: demand := 1 2 5;\nparam: LINKS: tail head free_time capacity :=\n"
    for number, (a, b, direction, time_ab, time_ba, ab, ba, has_cars) in enumerate(rows, 1):
        link += f"{number},{a},{b},{direction},{time_ab},{time_ba},{ab},{ba},{'ct' if has_cars else 'tw'}\n"
        if direction >= 0:
            dat += f"{number} {a} {b} {time_ab if has_cars else 'Infinity'} {ab}\n"
        if direction <= 0:
            dat += f"{number}{'_ba' * (not direction)} {b} {a} {time_ba if has_cars else 'Infinity'} {ba}\n"
    (folder / "one_way.dat").write_text(dat + ";")
    demand = "origin,destination,demand\n1,2,5\n"
    with warnings.catch_warnings(action="ignore"):  # of rows that mirror each other
        if form == "frame":
            network = Network.from_tables(frame(link, float_precision="round_trip"), frame(demand))
        else:
            network = read_network(getattr(containers, form)(folder / "city", link=link, demand=demand))
        expected = read_network(folder / "one_way.dat")
    assert contents(network) == contents(expected)
