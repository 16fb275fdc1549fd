"""A client of the HTTP API."""

import json
import urllib.request
from urllib.error import HTTPError


def ask(url, body=None, *, password="", **options):
    """GET, or with a ``body`` POST. Returns the status and the JSON of the answer."""
    headers = {"Content-Type": "application/json"} | (
        {"Authorization": f"Bearer {password}"} if password else {}
    )
    request = urllib.request.Request(url, None if body is None else json.dumps(body).encode(), headers)
    try:
        response = urllib.request.urlopen(request, timeout=90, **options)
    except HTTPError as error:
        response = error
    with response:
        return response.status, json.load(response)
