"""The settings of each primitive that our rules were written for. Any other use of it is left to JAX."""

from typing import Any

# These place a result or promise something about it, and never change its value.
_INCIDENTAL = {"sharding", "out_sharding", "weak_type", "unroll", "indices_are_sorted", "unique_indices"}
_KNOWN = {
    name: set(settings.split())
    for names, settings in {
        "argmax argmin": "axes index_dtype",
        "bitcast_convert_type convert_element_type": "new_dtype",
        "broadcast_in_dim": "shape broadcast_dimensions",
        "concatenate": "dimension",
        "cond": "branches branches_platforms",
        "cummax cummin cumprod cumsum": "axis reverse",
        "deferred": "function results at_once most_calls",
        "dot_general": "dimension_numbers precision preferred_element_type",
        "dynamic_slice": "slice_sizes",
        # A CPU has one implementation of each of these, whatever accuracy is asked for.
        "cos exp expm1 log log1p logistic rsqrt sin sqrt tan tanh": "accuracy",
        "gather": "dimension_numbers slice_sizes mode fill_value",
        "integer_pow": "y",
        "iota": "dtype shape dimension",
        "pad": "padding_config",
        "platform_index": "platforms",
        "reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum": "axes",
        "reshape": "new_sizes",
        "rev squeeze": "dimensions",
        "round": "rounding_method",
        "scan": "jaxpr length reverse num_consts num_carry ft_in ft_out linear _split_transpose",
        "scatter": "dimension_numbers mode update_consts",
        "scatter-add": "dimension_numbers mode update_consts update_jaxpr",
        "slice": "start_indices limit_indices strides",
        "sort": "dimension is_stable num_keys",
        "split": "sizes axis",
        "stack unstack": "axis",
        "tile": "reps",
        "transpose": "permutation",
        "while": "cond_jaxpr cond_nconsts body_jaxpr body_nconsts",
    }.items()
    for name in names.split()
}


def has_known_settings(equation: Any) -> bool:
    """A setting that is None is at its default, which is what a rule does without it."""
    known = _KNOWN.get(equation.primitive.name, ())
    return all(value is None or key in known or key in _INCIDENTAL for key, value in equation.params.items())
