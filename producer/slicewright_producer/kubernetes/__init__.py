"""Internal. The controller that keeps a Kubernetes cluster in step with the plans."""
