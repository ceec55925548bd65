"""Parcel means, denoising, pass bands and spectra."""
