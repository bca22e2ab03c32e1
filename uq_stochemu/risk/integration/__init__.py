"""The one estimator: it averages what a question asks at a point over the law of the inputs."""
