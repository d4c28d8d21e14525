"""Formats that are known and not read as tables, so that none is parsed as something else."""

import re
from pathlib import Path

from geoinv.errors import InputError
from geoinv.io.text import text_head

_BINARY = {
    "a Geosoft database": rb"!CBD",
    "a shapefile": rb"\x00\x00\x27\x0a",
    "a GeoPackage or another SQLite database": rb"SQLite format 3",
    "an Access database": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
    "an old Excel workbook": rb"\xd0\xcf\x11\xe0",
    "a Parquet file": rb"PAR1",
    "a point cloud in LAS or LAZ": rb"LASF",
    "an OMF project": rb"\x84\x83\x82\x81",
    "a MATLAB file": rb"MATLAB \d",
    "a NumPy array": rb"\x93NUMPY",
    "an HDF 4 file": rb"\x0e\x03\x13\x01",
    "a netCDF file with 64-bit data": rb"CDF\x05",
    "a PDF": rb"%PDF-",
    "a picture": rb"\x89PNG|\xff\xd8\xff",
}
_TEXT = {
    "an XML file, such as KML or GPX": r"\s*<(\?xml|kml|gpx|VTKFile)",
    "a JSON file": r'\s*\[?\s*\{\s*"',
    "a GOCAD object": r"\s*GOCAD \w",
    "a DXF drawing": r"(\s*999\n.*\n)?\s*0\n\s*SECTION",
    "a VTK file": r"# vtk DataFile",
    "a CPS-3 grid": r"\s*FSASCI ",
    "an Irap grid": r"\s*-996\s+\d+\s+\S+\s+\S+[ \t]*\n",
    "a GRASS grid": r"(?i)\s*(north|proj):\s",
    "a USGS grid": r"(?i)\s*FILETYPE\s*=",
    "a ZMap file that is no grid": r"([ \t]*+(!.*+)?\n)*+[ \t]*@[^\n]*,\s*(DATA|FALT|CNTR|VERT)",
    "a web page": r"(?i)\s*<(!doctype html|html)",
    "a wireframe in PLY or OFF": r"ply\n|OFF\n",
    "a wireframe in STL": r"\s*solid\b.*\n\s*facet ",
    "a wireframe in OBJ": r"((#|mtllib |[og] ).*+\n|\n)*+(v( +\S+){3,6} *\n){3}",
    "a Surpac string file": r".*\n\s*0(,\s*0\.0+){6}\s*\n",
    "a MapInfo interchange file": r"(?i)\s*version \d{3,4}\s+charset ",
    "the header of an ENVI grid": r"ENVI\n",
    "an ISG geoid grid": r"(?s).*?begin_of_head.*\n\s*nrows\s*=",
    "a cruise in MGD77": r"[14].{8}MGD77",
    "an observatory's record in IAGA-2002": r"\s*Format +IAGA-2002",
    "a log of NMEA sentences": r"\$G[PN][A-Z]{3},",
}


def refuse_unread(path: Path) -> None:
    """Refuse a file of one of these formats, by its name."""
    with path.open("rb") as file:
        head = file.read(64)
    text = text_head(path)
    found = [name for name, start in _BINARY.items() if re.match(start, head)]
    found += [name for name, start in _TEXT.items() if re.match(start, text)]
    if found:
        raise InputError(
            f"{path} is {found[0]}, which geoinv does not read as a table or a grid. Export it as "
            "CSV, or as GeoTIFF."
        )
