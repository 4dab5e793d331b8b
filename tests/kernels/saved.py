"""The state of a model's kernel, as it saves it."""

from flhstream._saving.parts import pack_parts, unpack_parts


def parts_of(model):
    return unpack_parts(model._kernel.dump())


def with_parts(new_model, parts):
    new_model._kernel.load(pack_parts(parts))
    return new_model
