"""What a run measured: its recording, its summary, its folder and its report."""
