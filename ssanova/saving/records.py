"""What a file holds of each class, under names that outlast any renaming in the code.

To save a new attribute, name it in the record's ``added``, with the value that older files mean.
"""

from ssanova.basis.adaptive import Stretch
from ssanova.basis.basis import Basis
from ssanova.basis.blocks import Block
from ssanova.basis.breaks import Branch, Fork, Jump
from ssanova.basis.columns import Axis, Levels
from ssanova.basis.factors import Contrasts, Indicators, Nominal, Ordinal, Treatment
from ssanova.basis.kernels import Custom, Sphere
from ssanova.basis.piecewise import Piecewise
from ssanova.basis.random import Learnt, Part, RandomBasis
from ssanova.basis.ridge import Ridge
from ssanova.basis.slopes import Slope
from ssanova.basis.splines import Domain, Spline, TwoValues
from ssanova.basis.thin_plate import Polynomials, ThinPlate
from ssanova.basis.units import Units
from ssanova.design.chunking import Nesting
from ssanova.design.curve_covariance import CurveCovariance
from ssanova.design.curve_knots import CurveKnots
from ssanova.design.design import Design
from ssanova.design.effects import SubjectEffects
from ssanova.design.errors import ErrorModel
from ssanova.design.grouping import Grouping
from ssanova.estimate.records import Estimate, Fit, Settings
from ssanova.families.family import Family, LikelihoodFamily
from ssanova.fitting.errors.components import Components
from ssanova.formula.errors import ErrorTerms
from ssanova.formula.frame import ModelFrame
from ssanova.formula.spec import FrameSpec
from ssanova.formula.terms import Censoring, Formula, RandomTerm, Term, Variable
from ssanova.saving.form import record
from ssanova.saving.versions import Kind

_SPEC = {"recipe": "spec"}

SHARED = {
    "axis": record(Axis, "name holds timezone"),
    "basis": record(
        Basis, "blocks random param_names to_params marginals", added={"knots": None, "units": None}
    ),
    "block": record(Block, "term label limit sources kernels index"),
    "branch": record(Branch, "label fork has_slope pieces"),
    "censoring": record(Censoring, "lower upper missing"),
    "contrasts": record(Contrasts, "label levels"),
    "custom": record(Custom, "label axes knots spectrum weights kernel_name null_name null_width"),
    "design": record(
        Design,
        "basis grouping centre family",
        {**_SPEC, "spread": "y_scale"},
        {"errors": None, "constraints": 0, "pinned": None},
    ),
    "domain": record(Domain, "axis low high periodic"),
    "components": record(Components, "variances axes noise"),
    "curve_covariance": record(CurveCovariance, "knots scales kernel components"),
    "curve_knots": record(CurveKnots, "time table"),
    "error_model": record(
        ErrorModel,
        "terms levels knots centre unit span parameters stiffness df whole_subjects",
        added={"curves": None},
    ),
    "error_terms": record(
        ErrorTerms,
        "text factors smooths by_cluster student process time series nugget given",
        added={"power": 1.0},
    ),
    "estimate": record(
        Estimate,
        "design coefficients covariance column_edf tuning scale edf nobs subjects",
        added={"tested": None, "added": None},
    ),
    "family": record(Family, "name link size size_estimated"),
    "fork": record(Fork, "axis at reach levels arms"),
    "formula": record(
        Formula,
        "text response intercept terms random offsets has_bars columns constants functions typed",
        added={"covariates": (), "censoring": None, "several": ()},
    ),
    "frame": record(ModelFrame, "values groups raw response weights offset kept dropped", _SPEC),
    "grouping": record(Grouping, "subject nested crossed crossed_levels"),
    "indicators": record(Indicators, "label levels baseline"),
    "jump": record(Jump, "label axis points end kink"),
    "learnt": record(Learnt, "loadings tuning prior_subjects parameter_count"),
    "levels": record(Levels, "name levels"),
    "likelihood_family": record(LikelihoodFamily, "name link size size_estimated nu"),
    "nominal": record(Nominal, "label levels"),
    "ordinal": record(Ordinal, "label levels"),
    "piecewise": record(Piecewise, "origins table eigenvalues"),
    "polynomials": record(Polynomials, "monomials transform"),
    "random_basis": record(
        RandomBasis,
        "label group names parts to_effects marginals blocks scales",
        added={"learnt": None, "units": None},
    ),
    "random_part": record(Part, "label shared", {"size": "width"}),
    "random_term": record(
        RandomTerm, "label group intercept terms correlated nested", added={"common": False}
    ),
    "recipe": record(
        FrameSpec,
        "formula state types weights_column offset_column weights_array offset_array "
        "extra_groups binary",
        added={"ordered": False},
    ),
    "ridge": record(Ridge, "label axes"),
    "slope": record(Slope, "label axis mean deviation centred"),
    "sphere": record(Sphere, "label axes knots spectrum weights order"),
    "spline": record(Spline, "label domain has_slope pieces"),
    "stretch": record(Stretch, "label domain has_slope pieces place others"),
    "term": record(Term, "variables", added={"common": False}),
    "thin_plate": record(
        ThinPlate, "label axes centre scale order polynomials knots spectrum weights trend"
    ),
    "treatment": record(Treatment, "label levels reference"),
    "two_values": record(TwoValues, "label domain low high"),
    "units": record(Units, "responses deviations"),
    "variable": record(Variable, "label kind expressions options"),
}

POPULATION = Kind(
    "population",
    {
        **SHARED,
        "fit": record(
            Fit, "estimate subject_effects score llf converged warnings", added={"notes": ()}
        ),
        "nesting": record(Nesting, "levels owner slot"),
        "population_results": record(dict, "fit frame settings"),
        "settings": record(
            Settings, "method alpha varht skip_iter smoothing", added={"by_performance": False}
        ),
        "subject_effects": record(
            SubjectEffects, "nestings columns values pattern conditional gain"
        ),
    },
)
