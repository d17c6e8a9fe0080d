"""Every built-in function, by name. A file of functions adds its list here."""

from relc.compiler.distributions import DISTRIBUTION_FUNCTIONS
from relc.compiler.general_functions import GENERAL_FUNCTIONS
from relc.compiler.lifetimes import LIFETIME_FUNCTIONS
from relc.compiler.limit_states import LIMIT_STATE_FUNCTIONS
from relc.compiler.logic import BLOCK_FUNCTIONS
from relc.compiler.measures import MEASURE_FUNCTIONS
from relc.compiler.random_variables import RANDOM_FUNCTIONS
from relc.compiler.totals import TOTAL_FUNCTIONS
from relc.compiler.trees import TREE_FUNCTIONS
from relc.compiler.uncertain import UNCERTAIN_FUNCTIONS

BUILTINS = {
    function.name: function
    for functions in (
        GENERAL_FUNCTIONS,
        BLOCK_FUNCTIONS,
        MEASURE_FUNCTIONS,
        LIFETIME_FUNCTIONS,
        TOTAL_FUNCTIONS,
        TREE_FUNCTIONS,
        UNCERTAIN_FUNCTIONS,
        DISTRIBUTION_FUNCTIONS,
        RANDOM_FUNCTIONS,
        LIMIT_STATE_FUNCTIONS,
    )
    for function in functions
}
