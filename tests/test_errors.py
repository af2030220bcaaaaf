import numpy as np
import pytest

import fmado_dist as fm


@pytest.mark.parametrize("category", [fm.ConvergenceWarning, fm.DataWarning, fm.MisfitWarning])
def test_every_category_is_a_user_warning(category):
    assert issubclass(category, fm.FmadoWarning)
    assert issubclass(category, UserWarning)


@pytest.mark.parametrize(
    "call",
    [
        lambda: fm.lambda_madogram([1, np.nan], [np.nan, 1], 0.5),
        lambda: fm.madogram_bands(np.arange(9), np.arange(9), 0.5),
        lambda: fm.fit_gev(np.ones((9, 2))),
    ],
)
def test_warnings_point_at_the_users_line(call):
    with pytest.warns(fm.DataWarning) as caught:
        call()
    assert {warning.filename for warning in caught} == {__file__}
