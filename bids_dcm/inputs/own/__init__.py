"""Parcel series as laboratories keep them: any folder, several formats, either way round."""
