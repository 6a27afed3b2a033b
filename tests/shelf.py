"""Files stored and read in this process, for tests that need no server."""

import csv
import io
import os

import numpy as np
import polars as pl
import xlsxwriter

from evenhand.app.marginals.request import FeatureSpec, Marginals, Population
from evenhand.app.marginals.support import read_support
from evenhand.app.settings import Settings
from evenhand.app.storage.database import Database
from evenhand.app.tables import store
from evenhand.app.tables.reading.files import read_file
from evenhand.app.tables.reading.options import ReadOptions
from evenhand.app.tables.table import Tables
from evenhand.solvers.transport.proof import pairwise_tv


class Shelf:
    def __init__(self, folder):
        self._settings = Settings(data_dir=folder, database_url=None)
        self._database = Database(self._settings)
        self._database.migrate()

    def tables(self):
        return Tables(self._database, lambda _: None)

    def put(self, content, **options):
        """A file, given as bytes, text, a path or rows of cells."""
        if isinstance(content, list):
            content = as_csv(content)
        if isinstance(content, os.PathLike):
            content = content.read_bytes()
        file = io.BytesIO(content.encode() if isinstance(content, str) else content)
        with (
            read_file(file, ReadOptions(**options), self._settings) as reading,
            store.stage_rows(self._settings.scratch_dir, reading.frames, file) as rows,
            self._database.write() as connection,
        ):
            found = reading.findings
            return store.insert_dataset(
                connection, rows, None, found.inferred, found.warnings, reading.source
            )

    def read(self, content, **options):
        """The file's rows, and the codes of its warnings."""
        dataset = self.put(content, **options)
        frame = pl.concat(self.tables().stored(dataset.id).batches())
        return frame, {notice.code for notice in dataset.warnings}

    def marginals(self, content, feature, **settings):
        data = {"dataset_id": self.put(content).id}
        return Understood(feature, Marginals(data=data, **settings), None, self.tables())

    def population(self, content, feature, group_by, weight=None, **settings):
        data = {"dataset_id": self.put(content).id}
        population = Population(data=data, group_by=[group_by], weight=weight, **settings)
        return Understood(feature, None, population, self.tables())


class Understood:
    def __init__(self, features, marginals, population=None, tables=None):
        features = features if isinstance(features, list) else [features]
        specs = [FeatureSpec(**({"name": one} if isinstance(one, str) else one)) for one in features]
        self.grouped, self.support = read_support(specs, marginals, population, tables)
        self.axis, self.table = self.support.axes[0], self.support.table
        self.groups = self.table.groups
        self.points = [point[0] for point in self.table.points]
        self.left_out = {entry.label: entry.reason for entry in self.table.left_out}
        notices = self.grouped.warnings + self.support.warnings + (tables.warnings if tables else [])
        self.codes = {notice.code for notice in notices}
        self.tv = pairwise_tv(self.support.group_mass).max()


def listed(support, groups, feature="x", **settings):
    return Understood(feature, Marginals(support=support, groups=groups, **settings))


def tv(first, second):
    return np.abs(np.divide(first, sum(first)) - np.divide(second, sum(second))).sum() / 2


def as_csv(rows, separator=","):
    file = io.StringIO()
    csv.writer(file, delimiter=separator).writerows(rows)
    return file.getvalue()


def as_workbook(sheets):
    file = io.BytesIO()
    with xlsxwriter.Workbook(file) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return file.getvalue()
