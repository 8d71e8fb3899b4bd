"""What users keep on disk: checkpoints and policy files, written all or nothing."""
