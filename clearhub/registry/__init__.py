"""Plugins: how denoisers, readers and metrics are declared and found."""

from clearhub.registry.discovery import Listing, list_denoisers, load_plugins, register
from clearhub.registry.hooks import hookimpl
from clearhub.registry.naming import resolve
from clearhub.registry.reader import Reader
from clearhub.registry.spec import Denoiser
