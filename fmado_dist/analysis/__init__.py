"""The labelled functions that users call on their own data, a folder for each subject."""
