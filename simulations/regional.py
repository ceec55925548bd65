"""People whose regions have known parameters, scanned under several conditions and fitted."""

from dataclasses import dataclass

import numpy as np
import torch

from bids_dcm import fit_pdcm, fit_spdcm
from bids_dcm.analyses.regional.resolution import prior_sds, resolutions, standardised
from bids_dcm.arrays import Band, Floats
from bids_dcm.dcm.regional.equations import RegionalModel

N_REGIONS = 8
# How much every parameter varies, in prior SDs. A session's share is common to its regions.
_BETWEEN_PEOPLE = 0.35
_BETWEEN_REGIONS = 0.35
_BETWEEN_SESSIONS = 0.1


@dataclass(frozen=True)
class Scan:
    """A kind of scan of seven minutes; ``low_pass`` is in Hz."""

    title: str
    tr: float
    low_pass: float = np.inf


@dataclass(frozen=True)
class Fitted:
    """A network's mean ``estimates``, (people, parameters), and each person's ``resolution``."""

    estimates: Floats
    resolution: Floats
    band: Band


def draw_people(model: str, n_people: int, rng: np.random.Generator) -> Floats:
    """Return true deviations from the literature values, (people, regions, parameters)."""
    sds = prior_sds(model)
    person = rng.normal(0, _BETWEEN_PEOPLE, (n_people, 1, len(sds)))
    return sds * (person + rng.normal(0, _BETWEEN_REGIONS, (n_people, N_REGIONS, len(sds))))


def scan_and_fit(
    name: str, people: Floats, changes: dict[str, float], scan: Scan, rng: np.random.Generator
) -> Fitted:
    """Draw a session of Gaussian series, with ``changes`` on the fitted scale, and fit them."""
    model = RegionalModel(name)
    sds = prior_sds(name)
    session = sds * rng.normal(0, _BETWEEN_SESSIONS, (len(people), 1, len(sds)))
    planted = [changes.get(parameter.name, 0) for parameter in model.parameters]
    deviations = (people + session + planted).reshape(-1, len(sds))

    n_volumes = round(420 / scan.tr)
    frequencies = np.fft.rfftfreq(n_volumes, scan.tr)[1:]
    values = model.natural(torch.as_tensor(deviations.T[..., None]))
    spectra = model.spectrum(values, torch.as_tensor(frequencies)).numpy()
    spectra = spectra * (frequencies <= scan.low_pass)
    noise = rng.normal(size=spectra.shape) + 1j * rng.normal(size=spectra.shape)
    series = np.fft.irfft(np.pad(np.sqrt(spectra) * noise, [(0, 0), (1, 0)]), n_volumes).T

    fit_model = fit_pdcm if name == "pdcm" else fit_spdcm
    fit = fit_model(series, scan.tr, passband=(0, scan.low_pass))
    estimates = standardised(name, fit.table).reshape(people.shape)
    resolution = resolutions(model, fit.table, fit.fit_band).reshape(*people.shape, -1)
    return Fitted(estimates.mean(axis=1), resolution.mean(axis=1), fit.fit_band)
