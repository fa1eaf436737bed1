"""The implementation, one package a feature. Nothing here is public: see docs/architecture.md."""

import time

# A source file that is newer than this may differ from the code that is running.
IMPORTED_AT = time.time()
