"""The data before any denoiser sees it: its survey, its noise, and the way from it to a tile."""

from clearhub.data.channel import Channel
