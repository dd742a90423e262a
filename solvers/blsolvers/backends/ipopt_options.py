"""Every option that Ipopt is given, by its job."""

from collections.abc import Mapping

IpoptOptions = Mapping[str, object]

_ALWAYS = {
    "print_level": 0,
    "sb": "yes",
    "option_file_name": "",  # a stray ipopt.opt must not change the result
    "bound_relax_factor": 0.0,  # fractional powers and logarithms fail just outside a bound
    "tol": 1e-9,
}
_ALGEBRAIC = _ALWAYS | {"diverging_iterates_tol": 1e14, "mumps_mem_percent": 50, "mumps_permuting_scaling": 0}
_COLD = _ALGEBRAIC | {
    "max_iter": 300,
    "acceptable_tol": 1e-7,
    "acceptable_iter": 5,
    "mumps_pivot_order": 6,  # QAMD, which sets dense columns aside, such as a regression's weights
}
_NEAR = _COLD | {
    "mu_init": 1e-3,  # a small barrier keeps it in the basin that it starts in
    "bound_push": 1e-3,
    "bound_frac": 1e-3,
    "bound_mult_init_method": "mu-based",
}
_WARM = _COLD | {
    "mu_init": 1e-5,
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-3,
    "warm_start_slack_bound_push": 1e-3,
    "warm_start_mult_bound_push": 1e-3,
    "expect_infeasible_problem": "yes",
}
FOLLOWER = {"cold": _COLD, "near": _NEAR, "warm": _WARM, "briefly warm": _WARM | {"max_iter": 20}}
SINGLE_LEVEL = _ALGEBRAIC | {
    "tol": 1e-11,
    "max_iter": 120,
    "acceptable_tol": 1e-8,
    "acceptable_iter": 8,
    "mu_init": 1e-2,
}
CONVEX_QP = _COLD | {"max_iter": 100, "mu_strategy": "adaptive"}
BECKMANN = _ALWAYS | {
    "compl_inf_tol": 1e-12,
    "max_iter": 200,
    "nlp_scaling_method": "none",
    "warm_start_init_point": "yes",
    "warm_start_bound_push": 1e-6,
    "warm_start_slack_bound_push": 1e-6,
    "warm_start_mult_bound_push": 0.1,
    "jac_d_constant": "yes",
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_pivot_order": 2,
    "mumps_mem_percent": 20,
}
# Predictor-corrector steps with no line search: a third fewer iterations, but no promise to converge.
BECKMANN_QUICK = BECKMANN | {
    "max_iter": 40,
    "mehrotra_algorithm": "yes",
    "mu_min": 1e-14,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}
LIMITED_FLOWS = _ALWAYS | {
    "compl_inf_tol": 1e-11,
    "constr_viol_tol": 1e-12,
    "max_iter": 300,
    "mu_strategy": "adaptive",
    "mu_min": 1e-13,
    "nlp_scaling_method": "none",
    "first_hessian_perturbation": 1e-9,  # path flows are not unique, so the Hessian is singular
}
EXECUTABLE = {"bound_relax_factor": 0, "tol": 1e-10}
EXECUTABLE_BECKMANN = {"tol": 1e-9, "compl_inf_tol": 1e-11, "nlp_scaling_method": "none"}
