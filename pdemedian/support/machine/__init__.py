"""What this machine offers: compiler, optional libraries, launcher, memory and threads."""
