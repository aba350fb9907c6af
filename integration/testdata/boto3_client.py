"""Uses an S3 endpoint through boto3 with its default settings.

usage: boto3_client.py ENDPOINT BUCKET send FOLDER | fetch FOLDER | corners
"""

import gzip
import http.client
import os
import pathlib
import ssl
import sys
import urllib.parse

import boto3

endpoint, bucket, command, *arguments = sys.argv[1:]
s3 = boto3.client("s3", endpoint_url=endpoint)


def send(folder):
    s3.create_bucket(Bucket=bucket)
    for path in sorted(pathlib.Path(folder).rglob("*")):
        if path.is_file():
            s3.upload_file(str(path), bucket, str(path.relative_to(folder)))


def fetch(folder):
    for page in s3.get_paginator("list_objects_v2").paginate(Bucket=bucket):
        for entry in page["Contents"]:
            path = pathlib.Path(folder, entry["Key"])
            path.parent.mkdir(parents=True, exist_ok=True)
            s3.download_file(bucket, entry["Key"], str(path))


def same(got, want):
    if got != want:
        raise AssertionError(f"got {got!r:.200}, want {want!r:.200}")


def corners():
    """Makes the requests that a proxy is likely to alter. The endpoint is an HTTPS one."""
    for key in ["a//b", "a/../b", "/a", "a b+c%2F?ä"]:
        s3.put_object(Bucket=bucket, Key=key, Body=key.encode())
        same(s3.list_objects_v2(Bucket=bucket, Prefix=key)["Contents"][0]["Key"], key)

    # With a checksum, every version of boto3 sends the body in chunks.
    for body in [b"", b"x", os.urandom(2 << 20)]:
        s3.put_object(Bucket=bucket, Key="summed", Body=body, ChecksumAlgorithm="CRC32")
        same(s3.get_object(Bucket=bucket, Key="summed")["Body"].read(), body)

    metadata = {"with_underscore": "m" * 4000}
    s3.put_object(Bucket=bucket, Key="described", Body=b"x", Metadata=metadata, ContentDisposition="d" * 7000)
    # Caddy capitalizes the names of headers.
    same({name.lower(): value for name, value in s3.head_object(Bucket=bucket, Key="described")["Metadata"].items()}, metadata)

    upload = dict(Bucket=bucket, Key="parts")
    upload["UploadId"] = s3.create_multipart_upload(**upload)["UploadId"]
    parts = [{"PartNumber": 1, "ETag": s3.upload_part(**upload, PartNumber=1, Body=b"x")["ETag"]}]
    same(s3.complete_multipart_upload(**upload, MultipartUpload={"Parts": parts})["Location"], f"{endpoint}/{bucket}/parts")

    page = b"<p>text</p>" * 1000
    s3.put_object(Bucket=bucket, Key="plain", Body=page, ContentType="text/html")
    same(get_by_link("plain", {"Accept-Encoding": "gzip"}), page)
    packed = gzip.compress(page)
    s3.put_object(Bucket=bucket, Key="packed", Body=packed, ContentEncoding="gzip")
    same(get_by_link("packed", {}), packed)


def get_by_link(key, headers):
    link = urllib.parse.urlsplit(s3.generate_presigned_url("get_object", {"Bucket": bucket, "Key": key}))
    connection = http.client.HTTPSConnection(link.netloc, context=ssl.create_default_context(cafile=os.environ["AWS_CA_BUNDLE"]))
    connection.putrequest("GET", f"{link.path}?{link.query}", skip_accept_encoding=True)
    for name, value in headers.items():
        connection.putheader(name, value)
    connection.endheaders()
    return connection.getresponse().read()


{"send": send, "fetch": fetch, "corners": corners}[command](*arguments)
