"""Where cranopt's own names lived, and which fields its classes had, when each was released.

Stored studies hold digests of these. So the tables record the releases, and must not follow the
code: a new release only adds to them.
"""

# Where the names are public (None for the inner parts of power models), and where they lived.
HOMES = (
    ("cranopt", "errors", "CranoptError InputError UnavailableError"),
    ("cranopt", "files.networks", "load_network save_network"),
    ("cranopt", "files.plan_tables", "save_tables"),
    ("cranopt", "files.plans", "load_plan save_plan"),
    ("cranopt", "ir.problem", "Problem"),
    ("cranopt", "network", "Network"),
    ("cranopt", "plan", "Plan Status"),
    ("cranopt", "planning.comparing", "compare"),
    ("cranopt", "planning.operating", "max_rate most_efficient"),
    ("cranopt", "planning.solving", "solve"),
    ("cranopt", "power.model", "PowerModel"),
    ("cranopt", "search.watch", "Progress"),
    ("cranopt", "strategies", "formulate"),
    ("cranopt.backends", "backends.base", "Backend Solution"),
    ("cranopt.backends", "backends.cvxpy", "CvxpyBackend"),
    ("cranopt.backends", "backends.duality", "DualityBackend"),
    ("cranopt.backends", "backends.mosek", "MosekBackend"),
    ("cranopt.backends", "backends.pyomo", "PyomoBackend"),
    ("cranopt.converters", "converters", "from_sionna from_deepmimo from_quadriga"),
    ("cranopt.export", "export", "pyomo_model"),
    ("cranopt.ir", "ir.constraints", "Constraints Point"),
    ("cranopt.ir", "ir.subproblem", "Subproblem"),
    ("cranopt.majorizers", "ir.terms", "Majorizer"),
    ("cranopt.majorizers", "majorizers", "Concave Log Exp Gaussian Arctan Lp"),
    ("cranopt.mm", "mm.driver", "minimize Iteration"),
    ("cranopt.mm", "mm.trace", "Trace Stop"),
    ("cranopt.plots", "plots.breakdown", "power_breakdown"),
    ("cranopt.plots", "plots.iterations", "convergence"),
    ("cranopt.plots", "plots.maps", "plan_map"),
    ("cranopt.plots", "plots.sweeps", "sweep"),
    (
        "cranopt.power",
        "power.catalog",
        "earth square_root_amplifier doherty_amplifier optical_link fixed_plus_per_bit_link",
    ),
    ("cranopt.power", "power.curves", "Curve Linear Step PowerLaw PiecewiseLinear"),
    ("cranopt.power", "power.model", "Station Backhaul"),
    ("cranopt.power", "power.tree", "backhaul_tree"),
    ("cranopt.scenarios", "scenarios.hexagons", "hexagonal"),
    ("cranopt.scenarios", "scenarios.site_lists", "sites"),
    (
        "cranopt.strategies",
        "strategies",
        "Strategy data_sharing compression single_bs per_cell_comp",
    ),
    ("cranopt.studies", "studies.paper_grid", "paper"),
    ("cranopt.studies", "studies.running", "run"),
    ("cranopt.studies", "studies.tables", "load"),
    ("cranopt.testing", "testing.backends", "check_backend"),
    ("cranopt.testing", "testing.draws", "networks points"),
    ("cranopt.testing", "testing.majorizers", "check_majorizer"),
    ("cranopt.testing", "testing.power", "check_power_model"),
    ("cranopt.units", "units", "db_to_ratio ratio_to_db dbm_to_w w_to_dbm noise_w"),
    (None, "power.catalog", "_Doherty"),
    (None, "power.curves", "_Sum _Function"),
    (None, "power.model", "Hop BackhaulTree"),
    # Since 0.2.0.
    ("cranopt", "day_folder", "save_day"),
    ("cranopt", "files.traffic", "load_traffic"),
    ("cranopt", "planning.daily.planning", "day"),
    ("cranopt", "planning.daily.result", "Day"),
    ("cranopt", "planning.evaluating", "evaluate"),
    ("cranopt", "planning.fading.result", "FadingRates"),
    ("cranopt", "planning.fading.trying", "fade"),
    ("cranopt", "traffic", "Traffic"),
    ("cranopt.ir", "ir.costs", "Cost cost maximum"),
    ("cranopt.ir", "ir.evaluation", "Evaluation"),
    ("cranopt.ir", "ir.power_caps", "PowerCaps"),
    ("cranopt.ir", "ir.quantities", "Cap Quantity"),
    ("cranopt.ir", "moments", "Moments"),
    ("cranopt.majorizers", "majorizers", "Scaled"),
    ("cranopt.oran", "oran", "power_model"),
    ("cranopt.plots", "plots.daily", "day"),
    ("cranopt.plots", "plots.fading", "fading_rates"),
    ("cranopt.plots", "plots.subbands", "subband_rates"),
    ("cranopt.power", "power.catalog", "tr38864"),
    ("cranopt.strategies", "strategies.correlating", "multivariate_compression"),
    ("cranopt.strategies", "strategies.mixing", "hybrid"),
    ("cranopt.testing", "testing.costs", "check_cost"),
    (None, "statistics.mean_gains", "MeanGains"),
    (None, "statistics.samples", "SampleMoments"),
    # Since 0.3.0.
    ("cranopt", "files.areas", "load_area save_area"),
    ("cranopt", "files.patterns", "load_pattern save_pattern"),
    ("cranopt", "files.station_points", "save_stations"),
    ("cranopt", "planning.patterns.planning", "sleep_pattern"),
    ("cranopt", "planning.patterns.result", "Pattern"),
    ("cranopt.ir", "ir.floors", "Floors"),
    ("cranopt.ir", "ir.goals", "Goal utility"),
    ("cranopt.plots", "plots.coverage", "coverage_map"),
    ("cranopt.scenarios", "scenarios.areas", "Area"),
    ("cranopt.scenarios", "scenarios.path_loss", "path_loss_db"),
    ("cranopt.strategies", "strategies.cellular", "cellular"),
    ("cranopt.strategies", "strategies.compression", "Compression"),
    ("cranopt.strategies", "strategies.data_sharing", "DataSharing"),
    # Since 0.4.0.
    ("cranopt", "ir.streams", "Stream"),
    ("cranopt", "ir.uplink", "Uplink UplinkPlan"),
    ("cranopt.ir", "ir.rows", "Rows"),
    ("cranopt.ir", "ir.tangents", "rows_of"),
)
# The fields that each class had when it was first released.
FIELDS = {
    "Arctan": "station_tau_w link_tau_w",
    "Backhaul": "load capacity_mbps",
    "BackhaulTree": "hops link",
    "Concave": "station_tau_w link_tau_w",
    "Constraints": (
        "channel sinr_targets antenna_station allowed max_power_w compressed max_signal_ratio "
        "entry_user entry_antenna entry_link entry_station link_user link_station"
    ),
    "CvxpyBackend": "solver options",
    "DualityBackend": "",
    "Exp": "station_tau_w link_tau_w",
    "Gaussian": "station_tau_w link_tau_w",
    "Hop": "stations sleep_w active_w",
    "Iteration": "index objective active_stations point",
    "Linear": "gain offset_w",
    "Log": "station_tau_w link_tau_w",
    "Lp": "station_tau_w link_tau_w p",
    "MosekBackend": "options",
    "Network": (
        "channel antennas noise_w max_power_w bandwidth_hz candidates snr_gap_db "
        "quantizer_gap_db backhaul_limit_mbps combiners station_positions_m user_positions_m "
        "station_cells user_cells station_names user_names station_types"
    ),
    "PiecewiseLinear": "loads watts",
    "Plan": (
        "status stop_reason message network target_mbps strategy method backend majorizer "
        "versions trace beamformers quantization_w combiners total_power_w sleep_power_w "
        "activation_power_w load_power_w backhaul_power_w all_awake_power_w transmit_w sinr "
        "rates_mbps backhaul_mbps active clusters overloaded lower_bound_w rejected_users "
        "blamed_users blamed_stations feasible_scale"
    ),
    "Point": "coefficients quantization_w",
    "PowerLaw": "gain exponent",
    "PowerModel": "station backhaul",
    "Progress": "stage fraction total_power_w lower_bound_w",
    "PyomoBackend": "solver options",
    "Solution": "status point message user_prices station_prices antenna_prices",
    "Station": "sleep_w active_w load max_power_w",
    "Step": "height_w above",
    "Subproblem": (
        "constraints max_power_w beam_weights noise_weights log_weights curvatures knees_w"
    ),
    "Trace": "objectives active_stations stop_reason message point",
    # Since 0.2.0.
    "Day": "status message traffic plans switch_wh min_dwell_h peak_plan",
    "MeanGains": "gain pilot_count pilot_index pilot_power_w coherence_length precoder",
    "Moments": "variance mean pilot",
    "PowerCaps": "limits rows columns weights receivers",
    "SampleMoments": "mean variance data_share",
    "Scaled": "inner unit_w",
    "Traffic": "start_h shares",
    # Since 0.4.0.
    "Stream": "users decoded_by multicast",
    "Uplink": "rate_mbps max_power_w noise_w watts_per_w",
    # Inner parts of power models.
    "_Doherty": "max_power_w efficiency ways",
    "_Function": "function",
    "_Sum": "parts",
}
# Inner classes that have another name today.
FORMER_NAMES = {"CurveSum": "_Sum", "FunctionCurve": "_Function"}
