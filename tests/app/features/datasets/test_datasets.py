import csv
import io
import json
import socket
import zipfile
from datetime import date, datetime
from decimal import Decimal

import numpy as np
import polars as pl
import pytest

from tests.harness import codes, make, refusal, upload, wait_until
from tests.repairs import ADULT_COLUMNS, small_request
from tests.uploads import parquet, workbook

HEADER = ["id", "name", "joined", "pay", "visits"]
ROWS = [
    ["00123", "Zoë", date(2024, 1, 31), 1234.5, 3],
    ["00124", "André, Jr", date(2024, 2, 1), -20.25, None],
    ["09000", "Mia", date(2023, 12, 5), None, 12000],
    ["10001", "Mia", date(2022, 7, 14), 0.5, 0],
]
RECORDS = json.loads(json.dumps([dict(zip(HEADER, row, strict=True)) for row in ROWS], default=str))


def text(separator=",", *, missing="", day="%Y-%m-%d", number=str, header=HEADER, end="\n", **dialect):
    def cell(value):
        if isinstance(value, date):
            return value.strftime(day)
        return missing if value is None else value if isinstance(value, str) else number(value)

    file = io.StringIO()
    rows = [*([header] if header else []), *([cell(value) for value in row] for row in ROWS)]
    csv.writer(file, delimiter=separator, lineterminator=end, **dialect).writerows(rows)
    return file.getvalue()


def continental(value):
    return f"{value:,}".translate(str.maketrans(",.", ".,"))


SAVED = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "UTF-16 with tabs": text("\t").encode("utf-16"),
    "UTF-16 with no mark": text().encode("utf-16-be"),
    "cp1252": text().encode("cp1252"),
    "CRLF": text(end="\r\n"),
    "CR": text(end="\r"),
    "no final line end": text()[:-1],
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "semicolons and decimal commas": text(";", number=continental, day="%d.%m.%Y"),
    "thousands commas": text(number="{:,}".format),
    "thousands spaces": text("|", number=lambda value: f"{value:,}".replace(",", "\xa0")),
    "accountant's minus": text(number=lambda value: f"({-value})" if value < 0 else str(value)),
    "spaces after separators": text("\t").replace("\t", ", ").replace("André, Jr", '"André, Jr"'),
    "title": "Staff, as of May\n\n" + text(),
    "padded title": "Staff,,,,\n,,,,\n" + text(),
    "sep line": "sep=;\n" + text(";"),
    "units": text().replace("visits\n", "visits\n,,,$,-\n"),
    "empty rows": text().replace("\n", "\n\n,,,,\n \n"),
    "trailing separators": text().replace("\n", ",\n"),
    "totals and a footnote": text() + "Total,,,1214.75,12003\nSource: payroll\n",
    "a count below": text() + "(4 rows)\n",
    "fenced": f"```csv\n{text()}```\n",
    "question marks": text(missing="?"),
    "NA": text(missing="NA"),
    "month first": text(day="%m/%d/%Y"),
    "month names": text(day="%d %b %Y"),
    "long dates": text(day="%B %d, %Y"),
    "short years": text(day="%d/%m/%y"),
    "JSON": json.dumps(RECORDS, indent=1),
    "wrapped JSON": json.dumps({"count": 4, "data": RECORDS}),
    "JSON columns": json.dumps({name: [row[name] for row in RECORDS] for name in HEADER}),
    "JSON lists": json.dumps([HEADER, *(list(row.values()) for row in RECORDS)]),
    "fenced JSON": f"```json\n{json.dumps(RECORDS)}\n```\n",
    "JSON Lines": "".join(json.dumps(row) + "\r\n" for row in RECORDS),
    "Parquet": parquet(pl.DataFrame(ROWS, HEADER, orient="row")),
    "xlsx": workbook({"staff": (0, [HEADER, *ROWS])}),
    "xlsx with a cover": workbook(
        {"cover": (0, [["Read me"]]), "staff": (2, [["Staff"], [], HEADER, *ROWS])}
    ),
}


def post(client, content, **query):
    return client.post("/v1/datasets", params=query, content=content)


def read(client, content, **query):
    """The dataset, with its rows."""
    path = f"/v1/datasets/{upload(client, content, **query)['dataset_id']}"
    return client.get(path).json() | client.get(f"{path}/rows").json()


def values(dataset, name):
    return [row[name] for row in dataset["rows"]]


@pytest.mark.parametrize("form", SAVED)
def test_a_file_however_saved_gives_the_clean_table(client, form):
    dataset = read(client, SAVED[form])
    assert dataset["rows"] == RECORDS
    assert [(column["type"], column["missing"]) for column in dataset["columns"]] == [
        ("text", 0), ("text", 0), ("date", 0), ("number", 1), ("integer", 1)
    ]  # fmt: skip
    assert dataset["fingerprint"] == read(client, text())["fingerprint"]


def test_what_was_inferred_is_said(client):
    dataset = read(client, ("Staff\n" + text(";", number=continental, missing="?")).encode("cp1252"))
    inferred = dataset["inferred"]
    assert (inferred["encoding"], inferred["separator"], inferred["skipped_rows"]) == (
        "cp1252",
        "semicolon",
        1,
    )
    assert inferred["columns"]["pay"] == {"missing_markers": ["?"], "decimal": "comma"}
    assert codes(dataset) == {"encoding_guessed", "title_skipped"}
    assert codes(read(client, text())) == set()


def test_a_form_names_the_dataset_after_its_file(client):
    answer = client.post("/v1/datasets", files={"file": ("stäff.csv", text())})
    assert (answer.status_code, answer.json()["name"], answer.json()["row_count"]) == (201, "stäff.csv", 4)
    assert "'table'" in refusal(client.post("/v1/datasets", files={"table": ("a.csv", text())}))


def test_a_file_with_no_header(client):
    numbered = read(client, text(header=None))
    assert (numbered["row_count"], codes(numbered)) == (4, {"no_header"})
    assert read(client, text(header=None), columns=",".join(HEADER))["rows"] == RECORDS
    assert read(client, text(header=list("abcde")), columns=",".join(HEADER))["rows"] == RECORDS
    assert "2 names, but the file has 5" in refusal(post(client, text(header=None), columns="a,b"))
    assert values(read(client, "31.5\n30.25\n29\n", columns="price"), "price") == [31.5, 30.25, 29]
    assert read(client, "country,1990,2000\nPeru,1,2\nMali,3,4\n")["rows"][0] == {
        "country": "Peru",
        "1990": 1,
        "2000": 2,
    }


@pytest.mark.parametrize(
    ("cells", "code", "guess", "option", "settled"),
    [
        (["1,234", "2,500"], "ambiguous_number", [1234, 2500], {"decimal": "comma"}, [1.234, 2.5]),
        (["1.234", "2.500"], "ambiguous_number", [1.234, 2.5], {"decimal": "comma"}, [1234, 2500]),
        (["02/03/2024"], "ambiguous_date", ["2024-03-02"], {"date_order": "month-first"}, ["2024-02-03"]),
        (
            ["2/1/2024", "3/1/2024"],
            "ambiguous_date",
            ["2024-02-01", "2024-03-01"],
            {"date_order": "day-first"},
            ["2024-01-02", "2024-01-03"],
        ),
    ],
)
def test_an_ambiguity_is_named_and_an_option_settles_it(client, cells, code, guess, option, settled):
    content = "who\tx\n" + "".join(f"p{at}\t{cell}\n" for at, cell in enumerate(cells))
    guessed, told = read(client, content), read(client, content, **option)
    assert (values(guessed, "x"), codes(guessed)) == (guess, {code})
    assert next(iter(option)) in guessed["warnings"][0]["message"]
    assert (values(told, "x"), codes(told)) == (settled, set())


def test_a_guess_is_passed_on_to_results_that_rest_on_it(client):
    data = upload(client, "t,u,y\n" + "".join(f"0{day}/02/2024,{day},{day % 3}\n" for day in range(1, 10)))
    for column in ("t", "u"):
        forecast = make(client, "forecasts", {"data": data, "time": column, "value": "y"})
        assert ("ambiguous_date" in codes(forecast)) == (column == "t")


def test_text_that_only_looks_like_something_else_stays_as_written(client):
    columns = {
        "long": ["12345678901234567890", "12345678901234567891"],
        "phone": ["+447700900123", "+15550100200"],
        "country": ["NA", "ZA"],
        "cover": ["None", "Full"],
        "version": ["1.2.10", "1.3.11"],
        "kept": ["1.10", "NA"],
    }
    dataset = read(client, pl.DataFrame(columns).write_csv(), text="Kept")
    assert {name: values(dataset, name) for name in columns} == columns


def test_timestamps_come_to_utc(client):
    moments = [
        "2024-03-01T10:00:00+05:30",
        "2024-03-01 04:30Z",
        "1 Mar 2024 4:30 AM",
        "2024-02-29T23:30:00.0-0500",
    ]
    assert set(values(read(client, "\n".join(["at", *moments])), "at")) == {"2024-03-01T04:30:00"}


def test_odd_column_names_work_everywhere(client):
    dataset = read(client, "a,a,*,^a.*$,\n1,2,3,4,5\n6,7,8,9,10\n")
    assert dataset["rows"][0] == {"a": 1, "a_2": 2, "*_": 3, "^a.*$_": 4, "column_5": 5}
    assert codes(dataset) == {"columns_renamed"}


def test_types_fit_the_whole_file_and_not_only_its_start(client):
    lines = "".join(f"{at},{at},note {at}\n" for at in range(300_000))
    dataset = read(client, f'a,b,c\n{lines}0.5,oops,"two\nlines"\n')
    assert [column["type"] for column in dataset["columns"]] == ["number", "text", "text"]
    assert codes(dataset) == {"mixed_column"}
    page = client.get(f"/v1/datasets/{dataset['id']}/rows", params={"offset": 299_999, "limit": 5}).json()
    assert (values(page, "c"), page["total"]) == (["note 299999", "two\nlines"], 300_001)
    assert "Line 300,002 has 4 cells" in refusal(post(client, f"a,b,c\n{lines}1,2,3,4\n"))


@pytest.mark.parametrize("seed", range(10))
def test_random_text_survives_a_round_trip(client, seed):
    random = np.random.default_rng(seed)
    cells = [
        ["x" + "".join(random.choice(list('ab ,;"\n\t|é1'), 6)) + "y" for _ in range(3)] for _ in range(20)
    ]
    file = io.StringIO()
    csv.writer(file, delimiter=",;\t|"[seed % 4]).writerows([["a", "b", "c"], *cells])
    assert [list(row.values()) for row in read(client, file.getvalue())["rows"]] == cells


def test_parquet_types_are_kept_as_nearly_as_can_be(client):
    frame = pl.DataFrame(
        [
            pl.Series("small", [0.1, float("nan")], pl.Float32),
            pl.Series("exact", [Decimal("1.50"), None]),
            pl.Series("kind", ["7", "8"], pl.Categorical),
            pl.Series("at", [datetime(2024, 1, 1, 12), None]).dt.replace_time_zone("Europe/Paris"),
            pl.Series("tags", [[1, 2], None]),
        ]
    )
    first, second = read(client, parquet(frame))["rows"]
    assert first == {"small": 0.1, "exact": 1.5, "kind": "7", "at": "2024-01-01T11:00:00", "tags": "[1,2]"}
    assert second == {"small": None, "exact": None, "kind": "8", "at": None, "tags": None}


def test_csv_out_is_safe_in_a_spreadsheet(client):
    data = upload(
        client, json.dumps([{"=head": cell, "n": -1} for cell in ("=1+1", "@x", "-x", "-5", "a=b")])
    )
    answer = client.get(f"/v1/datasets/{data['dataset_id']}/rows", headers={"Accept": "text/csv"})
    assert answer.text == "'=head,n\n'=1+1,-1\n'@x,-1\n'-x,-1\n-5,-1\na=b,-1\n"


def test_adult_uploads_as_published(client, shared):
    for name, rows, blanks in (("adult.data", 32_561, 1836), ("adult.test", 16_281, 963)):
        dataset = read(client, shared / "data" / name, columns=ADULT_COLUMNS)
        assert (dataset["row_count"], dataset["columns"][1]["missing"]) == (rows, blanks)


def test_list_and_delete(client):
    data = upload(client, text(), name="to go")
    path = f"/v1/datasets/{data['dataset_id']}"
    assert client.get("/v1/datasets", params={"limit": 1}).json()["items"][0]["name"] == "to go"
    assert client.delete(path).status_code == 204
    for answer in (client.get(path), client.get(f"{path}/rows"), client.delete(path)):
        refusal(answer, 404)


def swollen_workbook():
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/workbook.xml", "w") as member,
    ):
        for _ in range(513):
            member.write(bytes(1 << 20))
    return file.getvalue()


REFUSED = {
    "empty": (lambda: "", 422, "empty"),
    "header only": (lambda: "a,b\n", 422, "no rows"),
    "open quote": (lambda: 'a,b\n1,2\n3,"4\n5,6\n', 422, "line 3"),
    "broken JSON": (lambda: '{"a": 1}\n{"a": }\n', 422, "Line 2"),
    "deep JSON": (lambda: '[{"a":' * 5000 + "1" + "}]" * 5000, 422, "nested"),
    "deep objects": (lambda: "[" + '{"a":' * 40 + "1" + "}" * 40 + "]", 422, "32 levels"),
    "cut Parquet": (lambda: SAVED["Parquet"][:-20], 422, "cut short"),
    "cut workbook": (lambda: SAVED["xlsx"][:-200], 422, "workbook"),
    "shifted workbook": (lambda: SAVED["xlsx"][:50] + SAVED["xlsx"][70:], 422, "workbook"),
    "gzip": (lambda: b"\x1f\x8b\x08\x00", 422, "gzip"),
    "binary": (lambda: np.random.default_rng(0).bytes(4000), 415, "not CSV"),
    "wide": (lambda: "x," * 2000 + "x\n", 413, "2,001 columns"),
    "swollen workbook": (swollen_workbook, 413, "unpacks"),
    "PDF": (lambda: b"%PDF-1.7\n1 0 obj", 415, "a PDF"),
    "far cell": (lambda: workbook({"s": (9000, [[1]])}), 413, "9,001 rows"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_refusal_names_its_cause(client, case):
    content, status, cause = REFUSED[case]
    assert cause in refusal(post(client, content()), status)


def test_an_oversized_or_interrupted_upload_leaves_nothing(deployment):
    server = deployment.serve("--no-worker", max_upload_mb=1)
    assert "limit of 1 MB" in refusal(post(deployment.client, (b"1,2\n" * 1000 for _ in range(300))), 413)
    head = "POST /v1/datasets HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\na,b\n1,2\n"
    with socket.create_connection(("127.0.0.1", deployment.port)) as connection:
        connection.sendall(head.format(10**12).encode())
        assert connection.recv(12) == b"HTTP/1.1 413"
    with socket.create_connection(("127.0.0.1", deployment.port)) as connection:
        connection.sendall(head.format(5000).encode())
    wait_until(lambda: '"status": 400' in deployment.log(server), "the server to see the cut")
    assert deployment.client.get("/v1/datasets").json()["total"] == 0
    assert not [path for path in (deployment.data_dir / "scratch").rglob("*") if path.is_file()]


CODES = "g,p\n" + "1.1,1\n" * 8 + "1.1,0\n" * 2 + "1.10,1\n" * 2 + "1.10,0\n" * 8


@pytest.mark.parametrize("names", [("1.1", "1.10"), ("EMEA", "NA")])
def test_groups_are_told_apart_as_they_were_written(client, names):
    content = CODES.replace("1.10,", f"{names[1]},").replace("1.1,", f"{names[0]},")
    rows = [{"g": line.split(",")[0], "p": int(line[-1])} for line in content.split()[1:]]
    for data in (upload(client, content), {"rows": rows}):
        groups = make(client, "audits", {"data": data, "group_by": ["g"], "prediction": "p"})["result"][
            "groups"
        ]
        assert {name: group["selection_rate"] for name, group in groups.items()} == {
            names[0]: 0.8,
            names[1]: 0.2,
        }


def test_rows_as_lists_fail_once_and_say_how_to_send_them(client):
    answer = client.post(
        "/v1/audits", json={"data": {"rows": [[1, 0]] * 500}, "group_by": ["g"], "prediction": "p"}
    )
    assert "row 1 is not" in refusal(answer)
    assert answer.text.count("Each row must be an object") <= 2


def test_a_dataset_comes_back_as_it_was_uploaded(client):
    content = ("Staff\r\n" + text(";", number=continental, missing="?", day="%d.%m.%y", end="\r\n")).encode(
        "cp1252"
    )
    path = f"/v1/datasets/{upload(client, content)['dataset_id']}/rows?as_uploaded=true"
    for accept in ("*/*", "text/csv"):
        answer = client.get(path, headers={"Accept": accept})
        assert (answer.content, answer.headers["content-type"]) == (content, "text/csv; charset=cp1252")
    page = client.get(f"{path}&offset=1&limit=2", headers={"Accept": "application/json"}).json()
    assert page["rows"][1] == {
        "id": "09000",
        "name": "Mia",
        "joined": "05.12.23",
        "pay": "?",
        "visits": "12.000",
    }


def test_a_projection_as_uploaded_changes_only_repaired_cells(client):
    made = make(client, "repair-maps", small_request())
    lines = [f'{at:03},"{10 * (1 + at % 4)}.00",Null,01/31/55\r\n' for at in range(60)]
    data = upload(client, "".join(["Scores\r\n", "id,score,name,born\r\n", *lines]))
    path, body = f"/v1/repair-maps/{made['id']}/projections", {"data": data, "key": "id"}
    scores = [row["score"] for row in client.post(path, json=body).json()["rows"]]
    assert scores != [10 * (1 + at % 4) for at in range(60)]
    expected = [f'{at:03},"{score:.2f}",Null,01/31/55\r\n' for at, score in enumerate(scores)]
    answer = client.post(path, json=body | {"as_uploaded": True})
    assert answer.text == "".join(["Scores\r\n", "id,score,name,born\r\n", *expected])


def test_the_page_shows_what_was_written_beside_what_was_understood(client):
    data = upload(client, "born,n\n01/31/55,1\n02/03/62,2\n")
    page = client.get(f"/datasets/{data['dataset_id']}").text
    assert '1955-01-31<br><span class="hint">from 01/31/55</span>' in page
    assert "<td>1</td>" in page
