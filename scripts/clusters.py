"""Spark's part of scripts/example: distances come in, and each point's cluster goes out."""

import os
import sys

import pipegen.spark
import pyspark
from pyspark.ml.clustering import PowerIterationClustering
from pyspark.sql import SparkSession

os.environ.update(PYSPARK_PYTHON=sys.executable, SPARK_LOCAL_IP="127.0.0.1", SPARK_HOME=pyspark.__path__[0])
spark = (
    SparkSession.builder.master("local-cluster[2,1,1024]")
    .config("spark.executorEnv.PIPEGEN_DIRECTORY", os.environ["PIPEGEN_DIRECTORY"])
    .config("spark.sql.shuffle.partitions", "2")
    .config("spark.ui.enabled", "false")
    .getOrCreate()
)
pipegen.spark.register(spark)

distances = spark.read.format("pipegen").schema("src long, dst long, distance double").option("workers", 2)
likeness = distances.load("db://distances").selectExpr("src", "dst", "exp(-distance * distance) as weight")
clustering = PowerIterationClustering(k=3, maxIter=5, initMode="degree", weightCol="weight")
clusters = clustering.assignClusters(likeness.localCheckpoint())
clusters.repartition(2).write.format("pipegen").mode("append").option("workers", 2).save("db://clusters")
spark.stop()
