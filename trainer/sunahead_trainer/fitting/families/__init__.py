"""One module for each model family. Each has `fit`, from a `Task` to the predictor that the agent runs."""
