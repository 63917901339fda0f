"""The one table of descriptors. A new descriptor is one file and one row of DESCRIPTORS.

A row names its class in words, so the table can be read without importing numpy.
"""

from typing import NamedTuple


class Row(NamedTuple):
    name: str  # on the command line
    module: str  # in this folder
    class_name: str  # it can then be imported from mda_onion
    citation: str = ""  # for the report, where the descriptor is used


LENS_PAPER = "LENS: M. Crippa et al., PNAS 120, e2300565120 (2023)."
TSOAP_PAPERS = (
    "tSOAP: C. Caruso et al., J. Chem. Phys. 158, 214302 (2023); with the basis of DScribe: "
    "L. Himanen et al., Comput. Phys. Commun. 247, 106949 (2020)."
)

DESCRIPTORS = (
    Row("lens", "lens", "LENS", LENS_PAPER),
    Row("tsoap", "tsoap", "TimeSOAP", TSOAP_PAPERS),
    Row("neighbor-distance", "distance", "NeighborDistance"),
    Row("coordination-number", "coordination", "CoordinationNumber"),
    Row("velocity-alignment", "alignment", "VelocityAlignment"),
    Row("hexatic", "hexatic", "Hexatic"),
    Row("steinhardt", "steinhardt", "Steinhardt"),
    Row("column", "column", "Column"),
)
