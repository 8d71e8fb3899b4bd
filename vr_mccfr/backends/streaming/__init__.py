"""The backend that samples on live pyspiel states, with tables that grow as states are met."""
