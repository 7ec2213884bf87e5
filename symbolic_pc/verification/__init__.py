"""AuditCell true values in high precision, and judging results against them."""
