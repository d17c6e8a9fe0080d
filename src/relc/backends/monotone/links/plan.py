"""Link selection as a plan of the monotone method."""

from relc.ir.model import Model
from relc.runtime.run import Plan, Unsuitable


def prepare_links(model: Model) -> Plan:
    raise Unsuitable("it is not a choice of links in a network")
