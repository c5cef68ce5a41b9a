from alembic import context

import gateway.store.auth.tables  # noqa: F401  Adds its tables to the metadata.
from gateway.store.tables import LedgerTable

context.configure(connection=context.config.attributes["connection"], target_metadata=LedgerTable.metadata)
with context.begin_transaction():
    context.run_migrations()
