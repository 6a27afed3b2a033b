"""An audit as pages, reports and forms."""
