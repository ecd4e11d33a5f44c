"""Output folders: who owns their files, and who may write there now."""
