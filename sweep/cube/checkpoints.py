class Checkpoint:
    def load(self):
        return {}

    def save(self, first, tallies):
        pass


class Checkpoints:
    def of(self, sampler, experiment, seconds):
        return Checkpoint()
