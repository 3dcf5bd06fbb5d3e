"""What a field is built from. The shipped fields use nothing else that is not public.

This page has the extension API. The helpers are in the kit's modules, by topic.
"""

from jaxsim.core._base.column import DenseColumn
from jaxsim.core._base.pytree import Made, Node
from jaxsim.core._compiler.sources import register_package
from jaxsim.core._model.extension import Bundle, Extension, Needs
from jaxsim.core._model.outlook import Chunk, Outlook
from jaxsim.core._model.output import Amount, Reach, Recent
from jaxsim.core._model.risk import Exposure, Shift
from jaxsim.kit._timed import Timed

# Components
__all__ = ["Bundle", "Extension", "Made", "Needs", "Node", "Timed", "register_package"]
# What they declare
__all__ += ["Amount", "DenseColumn", "Exposure", "Reach", "Recent", "Shift"]
# What their hooks are given
__all__ += ["Chunk", "Outlook"]
