def load_formulas(given, path, model, mistakes):
    return {}
