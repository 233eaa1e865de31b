"""The data before any denoiser sees it: its survey, its noise, and the way from it to a tile."""

from clearhub.data.channel import ChannelData
from clearhub.data.loading import Loader
from clearhub.data.tile import Tile
