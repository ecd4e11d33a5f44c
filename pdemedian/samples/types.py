"""The types of a sample on its way from a file or a script to a mesh."""

from collections.abc import Sequence
from typing import TypeAlias

from pdemedian.samples.formulas.formula import Formula
from pdemedian.samples.kinds import Image, MeshValues, Points
from pdemedian.samples.labelled import Labelled
from pdemedian.samples.vertices import VertexValues
from pdemedian.support.arrays import Floats
from pdemedian.support.text import FilePath

Filed: TypeAlias = Image | Points | VertexValues  # what a file of samples holds
Measure: TypeAlias = Filed | Formula | MeshValues  # what a problem holds
Unread: TypeAlias = Filed | FilePath | Floats | list | Labelled  # what a script passes with no mesh
Stack: TypeAlias = Sequence[Unread] | Floats | Labelled | FilePath  # several of those
