"""The unattended job: its folder, its checkpoint, the machine's limits and the cluster."""
