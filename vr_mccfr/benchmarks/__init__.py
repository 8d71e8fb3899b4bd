"""The measurements in docs/performance.md. Each section is a function that yields figures."""
