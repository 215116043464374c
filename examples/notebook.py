# %% [markdown]
# # A first look from a notebook
# Each `# %%` is a cell for VS Code, Spyder or Jupytext. The file also runs as a script.

# %% One flight on the emulators
import numpy as np

import hil

flight = hil.run("field", fast=True, epochs=40, set={"planner.kind": "pursuit"})
print(flight.summary["end_reason"], flight.summary["position_rmse_m"])

# %% Its log as tables, one for each topic. `pandas.DataFrame(track)` takes one as it is.
track = flight.tables["track"]
print(f"The median SNR was {np.nanmedian(track['snr_db']):.1f} dB.")

# %% The report's figures. A notebook shows one that ends a cell.
print(list(flight.figures))

# %% A curve with error bars. Take more runs and epochs for a paper.
study = hil.sweep("field", {"radio.tx_gain_db": [-4, -10]}, runs=2, epochs=16)
print(study.tables["sweep"]["position_rmse_m"])
study.figures["sweep"].savefig("gain.pdf")

# %% Both open again on another day
print(hil.load(flight.folder), hil.load(study.folder))
