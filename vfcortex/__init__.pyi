from .errors import InputError as InputError
from .errors import VfcortexWarning as VfcortexWarning
