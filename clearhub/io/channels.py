"""One channel of an image, with what its file says of that channel."""

from dataclasses import replace

from clearhub.io.image import AnyImage


def one_channel(image: AnyImage, number: int) -> AnyImage:
    native = {key: value for key, value in image.native.items() if key in ("name", "label", "OME")}
    ome = native.get("OME")
    if ome:
        stated = ome.get("planes", {}).items()
        planes = {(t, z, "0"): plane for (t, z, c), plane in stated if c == str(number)}
        native["OME"] = ome | {
            "channels": ome.get("channels", [])[number : number + 1],
            "planes": planes,
        }
    return replace(
        image,
        data=image.data[tuple(number if letter == "C" else slice(None) for letter in image.axes)],
        axes=image.axes.replace("C", ""),
        channel_names=None,
        channel_colours=None,
        native=native,
    )
