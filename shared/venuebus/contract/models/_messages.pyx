"""What `base.py` does for every order, compiled: writing a message's JSON, copying it, and reading its fields."""

from cpython.bytes cimport PyBytes_FromStringAndSize
from cpython.object cimport PyObject_GenericSetAttr
from libc.string cimport memcpy

from decimal import Decimal

cdef extern from "Python.h":
    """
    static void read_like(PyObject* kind, PyObject* base) {
        ((PyTypeObject*)kind)->tp_getattro = ((PyTypeObject*)base)->tp_getattro;
        PyType_Modified((PyTypeObject*)kind);
    }
    """
    void read_like(object, object)
    bint PyUnicode_IS_ASCII(object)
    const char* PyUnicode_DATA(object)
    Py_ssize_t PyUnicode_GET_LENGTH(object)

cdef enum:
    ROOM = 4096

cdef object decimal = Decimal, new = object.__new__


cdef struct Page:
    # Once `spoilt`, the text is of no use.
    char text[ROOM]
    Py_ssize_t size
    bint spoilt


cdef inline void put(Page* page, const char* text, Py_ssize_t size) noexcept:
    if size > ROOM - page.size:
        page.spoilt = True
    else:
        memcpy(page.text + page.size, text, size)
        page.size += size


cdef void put_text(Page* page, object text, char highest) noexcept:
    """In quotes. One that needs an escape, or has a character above `highest`, spoils the page."""
    if not (isinstance(text, str) and PyUnicode_IS_ASCII(text)):
        page.spoilt = True
        return
    cdef const char* letters = <const char*>PyUnicode_DATA(text)
    cdef Py_ssize_t size = PyUnicode_GET_LENGTH(text), index
    for index in range(size):
        if not c' ' <= letters[index] <= highest or letters[index] == c'"' or letters[index] == c'\\':
            page.spoilt = True
    put(page, b'"', 1)
    put(page, letters, size)
    put(page, b'"', 1)


cdef int put_object(Page* page, dict values, dict kinds, dict layouts) except -1:
    """Without `kinds`, it is a dict of texts."""
    cdef bint first = True
    put(page, b"{", 1)
    for name, value in values.items():
        if value is None and kinds is not None:
            continue
        if not first:
            put(page, b",", 1)
        first = False
        put_text(page, name, c'~')
        put(page, b":", 1)
        kind = str if kinds is None else kinds.get(name)
        if kind is str:
            put_text(page, value, c'~')
        elif type(value) is not kind:
            page.spoilt = True
        elif kind is decimal or kind is int:
            # An exponent is a letter, and so is left to Python.
            put_text(page, str(value), c'9')
        elif isinstance(value, str):
            put_text(page, value, c'~')
        elif value is True:
            put(page, b"true", 4)
        elif value is False:
            put(page, b"false", 5)
        elif kind is dict:
            put_object(page, value, None, layouts)
        elif kind in layouts:
            put_object(page, value.__dict__, layouts[kind], layouts)
        else:
            page.spoilt = True
    put(page, b"}", 1)
    return 0


def encode(message, dict layouts not None):
    """None for a message with no layout, or with anything in it that is not short and plain."""
    cdef Page page
    kinds = layouts.get(type(message))
    if kinds is None:
        return None
    page.size, page.spoilt = 0, False
    put_object(&page, message.__dict__, kinds, layouts)
    return None if page.spoilt else PyBytes_FromStringAndSize(page.text, page.size)


def assemble(model, values, fields_set):
    message = new(model)
    PyObject_GenericSetAttr(message, "__dict__", values)
    PyObject_GenericSetAttr(message, "__pydantic_fields_set__", fields_set)
    PyObject_GenericSetAttr(message, "__pydantic_extra__", None)
    PyObject_GenericSetAttr(message, "__pydantic_private__", None)
    return message


def skip_getattr(kind):
    """Have this class's instances, and not its subclasses', read as if no base class had a `__getattr__`."""
    if not isinstance(kind, type):
        raise TypeError("only a class has a __getattr__ to skip")
    read_like(kind, type if issubclass(kind, type) else object)
