import contextlib
import csv
import io

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mux_graphdb import InputError, QuestionError
from mux_graphdb.formats.delimited import write_csv
from mux_graphdb.formats.files import File
from mux_graphdb.formats.reading import read_source
from mux_graphdb.request import Request
from tests.helpers import refused

CLEAN = "source,target,layer,weight\nZürich,Genève,rail,1.5\nBâle,New York,air,1200\n"
ROWS = [["Zürich", "Genève", "rail", 1.5], ["Bâle", "New York", "air", 1200.0]]


def read(content, name="links.csv", **options):
    data = content if isinstance(content, bytes) else content.encode()
    return read_source(File(name, lambda: data), Request(**options))


def rows(content, shown=("source", "target", "layer", "weight"), **options):
    return read(content, **options).rows[list(shown)].to_numpy().tolist()


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-le"),
    "code page": CLEAN.encode("cp1252"),
    "windows": CLEAN.replace("\n", "\r\n"),
    "old mac": CLEAN.replace("\n", "\r"),
    "accents apart": CLEAN.replace("ü", "u\u0308"),
    "decimal comma": CLEAN.replace(",", ";").replace("1.5", "1,5").replace("1200", "1.200"),
    "thousands": CLEAN.replace("1200", '"1,200.0"'),
    "bars": CLEAN.replace(",", " | "),
    "title": "Lines, by mode\n\n,,,\n" + CLEAN + ",,,\n\n",
    "separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "other names": CLEAN.replace("source,target,layer,weight", " From , TO ,Mode,Weight"),
    "trailing separator": CLEAN.replace("\n", ",\n"),
    "comments": "# made today\n" + CLEAN + "# the end\n",
    "header twice": CLEAN.replace("Bâle", "source,target,layer,weight\nBâle"),
    "padded quotes": CLEAN.replace("Genève", ' "Genève" '),
    "blanks": CLEAN.replace("New York", '"New York"').replace(",", "  "),
}


@pytest.mark.parametrize("kind", SAVED)
def test_files_as_people_save_them(kind):
    assert rows(SAVED[kind]) == ROWS


@pytest.mark.parametrize("name", ["é", "MªJosé", "W/m²K", "jäääär", "••••", "« café\xa0»\xa0!", "“Œuvre”"])
def test_the_shortest_western_file_is_asked_nothing(name):
    assert list(read(f"source,target\na,{name}\n".encode("cp1252")).rows["target"]) == [name]


def test_a_western_file_that_repeats_its_names_is_asked_nothing():
    names = ["Niccolò", "Nicolò", "Mosè", "Giulia", "Noè", "Paolo"]
    content = "source,target\n" + "".join(f"{first},{second}\n" for first in names for second in names) * 20
    assert set(read(content.encode("cp1252")).rows["source"]) == set(names)


@pytest.mark.parametrize(
    ("pair", "encoding"),
    [
        ("Plzeň,Třebíč", "cp1250"),
        ("Győr,Hódmezővásárhely", "cp1250"),
        ("Kovačević,Perić", "cp1250"),
        ("Eskişehir,İzmir", "cp1254"),
        ("Panevėžys,Klaipėda", "cp1257"),
        ("Москва,Тверь", "cp1251"),
        ("Αθήνα,Πάτρα", "cp1253"),
        ("北京,上海", "gb18030"),
        ("中華民國的大學,國家公園管理處", "big5hkscs"),
    ],
)
def test_another_code_page_is_offered_with_its_reading(pair, encoding):
    content = f"source,target\na,b\n{pair}\n".encode(encoding)
    with pytest.raises(QuestionError, match=f"(?s)line 3: .*{pair}") as raised:
        read(content)
    first = next(iter(raised.value.questions[0].answers.values()))
    assert first == {"encoding": encoding}
    assert rows(content, ("source", "target"), **first)[1] == pair.split(",")


def test_a_file_of_two_encodings_is_refused_where_they_change():
    with pytest.raises(InputError, match="line 3: the text is not utf-8"):
        read("source,target\nMüller,Andrés\n".encode() + "José,Zoë\n".encode("cp1252"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("source,target,layer\na,b,x\nc\nd,e,y\n", "links.csv, line 3: the number of fields"),
        ("source,target\n\na,b,c\n", "line 3: .* in quotes"),
        ('source,target\n"a\nb",c\nd,\n', "line 4: the target is empty"),
        ('source,target\na,b\n"c,d\ne,f\n', "line 3: a quote"),
        ("source,target\na,b\n" + "n" * 9000 + ",b\n", "line 3: the source is longer"),
        ("source,target,weight\na,b,heavy\n", "line 2: the weight 'heavy'"),
        ("source,target,weight\na,b,inf\n", "line 2: the weight 'inf'"),
        ('source,target,weight\na,b,"1,200"\n', "line 2: .*--decimal"),
        ("source,target,layer,present\na,b,x,maybe\n", "line 2: present is 'maybe'"),
        ("source,target,mode,type\na,b,c,d\n", "--columns layer="),
        ("cause,effect\na,b\n", "--columns source=cause,target=effect"),
        ("source,target,layer\n", "links.csv has no rows"),
        ("", "links.csv has no rows"),
        ("source,target\nМосква,Тверь\n".encode("cp1251"), "line 2: .*--encoding"),
        (b"source,target\nZ\xc3\xbcrich,Gen\xe8ve\n", "line 2: .*--encoding"),
        (b"source,target\na,b\x00\n", "line 2: a zero byte"),
    ],
    ids=range(16),
)
def test_a_refusal_names_the_file_the_line_and_the_cause(content, words):
    with refused(words):
        read(content)


def test_names_are_text():
    found = rows("source,target\n007,7\nNA,null\nx#1,#2\n#3,1e3\n", ("source", "target"))
    assert found == [["007", "7"], ["NA", "null"], ["x#1", "#2"], ["#3", "1e3"]]


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("x a b\n", "layer,source,target"),
        ("9,a,b,x\n", "_,source,target,layer"),
        ("Via,Cause,Effect\nx,a,b\n", "source=cause,target=effect,layer=via"),
        ("Via,Cause,Effect\nx,a,b\n", "Cause,Effect,Via"),
    ],
)
def test_columns_by_position_or_by_name(content, columns):
    assert rows(content, ("source", "target", "layer"), columns=columns) == [["a", "b", "x"]]


names = st.text(st.sampled_from("ab7 ,;\t\"'=+-@#\n\r|東é\\"), min_size=1, max_size=6)


@given(st.lists(st.tuples(names, names), min_size=1, max_size=5), st.sampled_from(",;\t"))
def test_any_names_outlast_our_writer(pairs, separator):
    stream = io.StringIO()
    write_csv(pd.DataFrame(pairs, columns=["source", "target"]), stream, separator=separator)
    written = list(csv.reader(io.StringIO(stream.getvalue(), newline=""), delimiter=separator))
    assert not any(field.startswith(tuple("=+-@\t\r")) for row in written for field in row)
    assert rows(stream.getvalue(), ("source", "target")) == [list(pair) for pair in pairs]


@given(st.lists(st.tuples(names, names), min_size=1, max_size=5))
def test_any_names_outlast_the_standard_writer(pairs):
    stream = io.StringIO()
    csv.writer(stream, quoting=csv.QUOTE_ALL).writerows([("source", "target"), *pairs])
    assert rows(stream.getvalue(), ("source", "target"), guard=False) == [list(pair) for pair in pairs]


@given(st.sampled_from(["", "source,target,weight,time\n"]), st.text('ab012,.;: -/"\n\t#e', max_size=40))
def test_any_text_is_read_or_refused_clearly(header, text):
    with contextlib.suppress(InputError):
        assert (read(header + text).rows["source"] != "").all()
