"""The one table of descriptors. A new descriptor is one class and one row of DESCRIPTORS.

A row names its class in words, so that `--help` can read the table without importing numpy.
"""

from typing import NamedTuple


class DescriptorRow(NamedTuple):
    """What a built-in descriptor is called, and where its class is."""

    name: str  # as the command line's --descriptor takes it
    module: str  # the file in this folder that defines the class, without ".py"
    class_name: str  # the row makes it importable from mda_onion
    citation: str = ""  # shown in the report of a run that uses the descriptor


LENS_PAPER = "LENS: M. Crippa et al., PNAS 120, e2300565120 (2023)."
TSOAP_PAPERS = (
    "tSOAP: C. Caruso et al., J. Chem. Phys. 158, 214302 (2023); with the basis of DScribe: "
    "L. Himanen et al., Comput. Phys. Commun. 247, 106949 (2020)."
)
SOAP_PAPERS = (
    "SOAP: A. P. Bartók, R. Kondor and G. Csányi, Phys. Rev. B 87, 184115 (2013); with the basis "
    "of DScribe: L. Himanen et al., Comput. Phys. Commun. 247, 106949 (2020)."
)
STEINHARDT_PAPERS = (
    "Bond order: P. J. Steinhardt, D. R. Nelson and M. Ronchetti, Phys. Rev. B 28, 784 (1983); "
    "its averaged form: W. Lechner and C. Dellago, J. Chem. Phys. 129, 114707 (2008)."
)
TETRAHEDRAL_PAPER = (
    "Tetrahedral order: J. R. Errington and P. G. Debenedetti, Nature 409, 318 (2001)."
)

DESCRIPTORS = (
    DescriptorRow("lens", "lens", "LENS", LENS_PAPER),
    DescriptorRow("tsoap", "time_soap", "TimeSOAP", TSOAP_PAPERS),
    DescriptorRow("neighbor-distance", "neighborhood", "NeighborDistance"),
    DescriptorRow("coordination-number", "neighborhood", "CoordinationNumber"),
    DescriptorRow("velocity-alignment", "velocity", "VelocityAlignment"),
    DescriptorRow("hexatic", "bond_order", "Hexatic"),
    DescriptorRow("steinhardt", "bond_order", "Steinhardt", STEINHARDT_PAPERS),
    DescriptorRow("displacement", "velocity", "Displacement"),
    DescriptorRow("local-density", "neighborhood", "LocalDensity"),
    DescriptorRow("tetrahedral", "bond_order", "Tetrahedral", TETRAHEDRAL_PAPER),
    DescriptorRow("composition", "neighborhood", "Composition"),
    DescriptorRow("soap-components", "soap_components", "SOAPComponents", SOAP_PAPERS),
    DescriptorRow("column", "column", "Column"),
)
