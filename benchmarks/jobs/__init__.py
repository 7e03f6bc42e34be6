"""One module for each family of jobs. Any module here that has a `JOBS` list is picked up."""

import importlib
import pkgutil


def all_jobs():
    names = sorted(module.name for module in pkgutil.iter_modules(__path__))
    modules = [importlib.import_module(f"{__name__}.{name}") for name in names]
    return {job.name: job for module in modules for job in getattr(module, "JOBS", [])}
