"""The implementation, one room a feature. Nothing here is public: see docs/architecture.md."""
