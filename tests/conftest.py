from hypothesis import settings

# Seeded, and with no deadline, since an example may have to wait for numba.
settings.register_profile(
    "admmkit", derandomize=True, deadline=None, max_examples=25, database=None
)
settings.load_profile("admmkit")
