"""Parameter extraction: the methods by topic, and the pipeline that applies them to sweeps."""
